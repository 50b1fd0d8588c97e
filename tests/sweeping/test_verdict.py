import pytest

from mttune.sweeping.result import SweepComparison
from mttune.sweeping.verdict import SweepVerdict


def verdict(*wins):
    """Each win is three letters: the winner, the loser and the metric."""
    comparisons = [SweepComparison(*win, 1.0, (0.5, 1.5), (0.2, 1.8), "better") for win in wins]
    return SweepVerdict("ABC", {label: label for label in "ABCX"}, [], comparisons, can_rank=True)


@pytest.mark.parametrize(
    ("wins", "best", "beginning"),
    [
        ([], None, "No objective is clearly better than another. No score"),
        (["ABA", "ACA"], None, "No objective is clearly the best. As expected, A beats another"),
        (["ABX"], None, "No objective is clearly the best. Tuning for A beats tuning for B on X."),
        (
            ["ABX", "ACX"],
            "A",
            "The best objective is A. Tuning for A beats tuning for B on X, and for C on X",
        ),
        (["ABX", "ACX", "BAB"], None, "No objective is clearly the best."),
    ],
)
def test_an_objective_is_best_only_by_other_metrics_and_if_none_beats_it(wins, best, beginning):
    assert verdict(*wins).best == best
    assert " ".join(verdict(*wins).sentences()).startswith(beginning)

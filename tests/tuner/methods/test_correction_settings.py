import numpy as np

from mttune import Corpus
from mttune.metrics.edit_cost import EditCost
from mttune.tuner.adapting import ADAPT
from mttune.tuner.methods.correction_settings import GRID, NO_CHANGES, ThresholdSelector
from mttune.tuner.run.outputs import REPLAY, OutputPair
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import build_task

ROWS = np.arange(100)
REFERENCES = [f"a{row} b{row} c{row} d{row}" for row in ROWS]


def choice_among(errors):
    """A choice among settings that leave these numbers of wrong words in each row."""
    task = build_task(ADAPT, EditCost(), Corpus([(text,) for text in REFERENCES]), None, 1)

    def output(settings):
        counts = errors.get(settings, np.full(100, 2))
        return [
            " ".join(["x"] * n + text.split()[n:])
            for n, text in zip(counts, REFERENCES, strict=True)
        ]

    def replay_with(settings):
        return ScoredOutputs(
            task.tune, OutputPair(REPLAY, ROWS, output(NO_CHANGES), output(settings)), 1
        )

    return ThresholdSelector(task, GRID, ROWS, replay_with)


def test_a_setting_that_gains_everywhere_is_chosen_for_every_fold():
    choice = choice_among({GRID[2]: np.full(100, 1)})
    assert {choice.choose(), *choice.choose_out_of_fold(5)} == {GRID[2]}


def test_no_fold_is_scored_with_a_setting_that_only_it_speaks_for():
    choice = choice_among({GRID[1]: np.where(ROWS < 20, 0, 2)})
    assert choice.choose() == GRID[1]
    assert set(choice.choose_out_of_fold(5)[:20]) == {NO_CHANGES}

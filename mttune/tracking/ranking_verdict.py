"""The verdict on three or more systems: who wins or ties, and how the others do against a baseline.

`ranking.py` defines "beats" and "cluster". The "leader" is the system with the best score. The
"table" has each system's outcome against the baseline: "better", "worse" or "unclear". It corrects
for the number of its rows, which the ranking does not, so the two can differ on a pair.

An output is named by its position in `MeasuredOutputs`, and a metric by its label.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mttune.support.messages import join_words, pluralise, shorten_names
from mttune.tracking.pair_tests import PairTests
from mttune.tracking.ranking import Ranking, first_metric
from mttune.validation.verdict import size_of_change

_BASELINE = 0
_MAX_NAMES = 8  # in one list of a sentence; the rest are counted

# The words for a system, by the significant outcomes that it has in the table.
_DESCRIPTIONS = {
    frozenset({"better"}): "better",
    frozenset({"worse"}): "worse",
    frozenset({"better", "worse"}): "better on one metric but worse on another",
    frozenset(): "not clearly different",
}
_SAME = "the same"


class RankingVerdict:
    """Puts a ranking into words.

    `pair_tests` made the ranking, and `table_tests` the table. `outcomes` are the table's, by a
    system's name and a metric's label.
    """

    def __init__(
        self,
        ranking: Ranking,
        pair_tests: PairTests,
        table_tests: PairTests,
        outcomes: Mapping[tuple[str, str], str],
    ) -> None:
        self._ranking = ranking
        self._pair_tests = pair_tests
        self._table_tests = table_tests
        self._outcomes = outcomes

        self._measured = ranking.measured
        self._names = self._measured.names
        self._label = first_metric(self._measured)
        self._leader = ranking.order[0]
        self._clusters = ranking.clusters()
        self._top = self._clusters[0]
        self._identical_groups = self._find_identical_groups()
        _, *later_labels = self._measured.metrics
        self._challengers = {label: self._find_challengers(label) for label in later_labels}

    def text(self) -> str:
        """Return the verdict without its caveats."""
        if any(len(group) == len(self._names) for group in self._identical_groups):
            return f"All {len(self._names)} systems are the same: their outputs are identical."

        sentences = self._on_first_place()
        for group in self._identical_groups:
            sentences.append(f"{self._listed(group)} are the same: their outputs are identical.")
        if self._table_tests.has_enough_units:
            disagreements = self._on_disagreements()
            opening = "By that table, of" if disagreements else "Of"
            sentences += [*disagreements, f"{opening} {self._count_outcomes()}."]
        elif self._pair_tests.has_enough_units:
            sentences.append(self._on_powerless_table())
        return " ".join(sentences)

    def caveats(self) -> list[str]:
        """Return the reasons to doubt the ranking: too few units, and metrics that disagree."""
        caveats = self._pair_tests.too_few_caveats()
        for label, challengers in self._challengers.items():
            if challengers:
                verb = "is" if len(challengers) == 1 else "are"
                caveats.append(
                    f"On {self._measured.titles[label]}, however, {self._listed(challengers)}"
                    f" {verb} clearly better than {self._listed(self._top)}."
                )
        return caveats

    def _on_first_place(self) -> list[str]:
        """Return the sentences that name the winner or the tie."""
        title = self._measured.titles[self._label]
        leader = self._names[self._leader]
        count = len(self._names)
        if len(self._top) == 1:
            return [f"{leader} is the best of the {count} systems on {title}.", self._on_margin()]
        if not self._pair_tests.has_enough_units:
            return [f"{leader} has the best score on {title}, but no system is clearly the best."]

        top = self._listed(self._top)
        is_chain = self._ranking.beats[np.ix_(self._top, self._top)].any()
        if is_chain:
            sentences = [
                f"There is no clear winner on {title}: {top} share the top cluster.",
                self._on_leader_of_chain(),
            ]
        else:
            sentences = [f"{top} tie for first place on {title}."]

        others = self._ranking.order[len(self._top) :]
        if len(others) == 1:
            sentences.append(f"Each of them is clearly better than {self._listed(others)}.")
        elif others:
            sentences.append(f"Each of them is clearly better than the other {len(others)}.")
        elif not is_chain:
            sentences.append("None is clearly better than another.")
        return sentences

    def _on_margin(self) -> str:
        """Return a sentence on how far a single winner is ahead."""
        runner_up = self._ranking.order[1]
        scores = self._measured.scores(self._label).tolist()
        metric = self._measured.metrics[self._label]
        size = size_of_change(metric, scores[runner_up], scores[self._leader])
        return (
            "It is clearly better than every other, including the runner-up,"
            f" {self._names[runner_up]} ({size})."
        )

    def _on_leader_of_chain(self) -> str:
        """Return the words on which of the top cluster the leader beats, and which it does not."""
        leader_beats = self._ranking.beats[self._leader]
        beaten = [output for output in self._top[1:] if leader_beats[output]]
        unbeaten = [output for output in self._top[1:] if not leader_beats[output]]
        opening = f"{self._names[self._leader]} has the best score"
        if not beaten:
            return f"{opening}, but is not clearly better than any of the others."
        # No line backs these wins, and the best of many equal systems beats some of them by luck.
        return (
            f"{opening}, but is not clearly better than {self._listed(unbeaten, 'or')}. It does"
            f" beat {self._listed(beaten)} if each pair is tested alone, though among many systems"
            " that can be chance."
        )

    def _count_outcomes(self) -> str:
        """Return words such as "3 systems compared with A, 1 is better and 2 are worse"."""
        baseline, *systems = self._names
        outputs = self._measured.outputs
        descriptions = []
        for system in systems:
            outcomes = {self._outcomes[system, label] for label in self._measured.metrics}
            description = _DESCRIPTIONS[frozenset(outcomes - {"unclear"})]
            descriptions.append(_SAME if outputs[system] == outputs[baseline] else description)

        clauses = []
        for description in [*_DESCRIPTIONS.values(), _SAME]:
            count = descriptions.count(description)
            if count:
                verb = "is" if count == 1 else "are"
                clauses.append(f"{count} {verb} {description}")
        return f"{len(systems)} systems compared with {baseline}, {join_words(clauses)}"

    def _on_powerless_table(self) -> str:
        """Return a sentence for units that are enough for the ranking, but not for the table."""
        units = self._table_tests.units
        return (
            f"The table against {self._names[_BASELINE]} corrects for making"
            f" {self._table_tests.family_size} comparisons, so with"
            f" {pluralise(units.count, units.kind)} it can show no clear difference."
        )

    def _on_disagreements(self) -> list[str]:
        """Return sentences on the table's outcomes that the ranking or its verdict contradicts."""
        baseline = self._names[_BASELINE]
        only_in_ranking = []
        only_in_table = []
        for system in self._ranking.order:
            if system == _BASELINE:
                continue
            name = self._names[system]
            told_apart = self._labels_told_apart(system)
            if any(self._outcomes[name, label] == "unclear" for label in told_apart):
                only_in_ranking.append(system)
            is_clear_in_table = self._outcomes[name, self._label] != "unclear"
            if is_clear_in_table and not self._differs_from_baseline(system):
                only_in_table.append(system)

        sentences = []
        if only_in_ranking:
            sentences.append(
                f"The table against {baseline} corrects for making"
                f" {self._table_tests.family_size} comparisons, so it is stricter than the ranking,"
                f" and leaves the difference unclear for {self._listed(only_in_ranking)}."
            )
        if only_in_table:
            sentences.append(
                f"The table against {baseline} uses more blocks or shuffles than the ranking, and"
                f" only it finds a clear difference for {self._listed(only_in_table)}."
            )
        return sentences

    def _labels_told_apart(self, system: int) -> list[str]:
        """Return the metrics on which a line or the verdict tells a system from the baseline."""
        pair = {system, _BASELINE}
        labels = []
        share_a_cluster = any(pair <= set(cluster) for cluster in self._clusters)
        is_beaten_by_leader = self._leader in pair and self._differs_from_baseline(system)
        if is_beaten_by_leader or not share_a_cluster:
            labels.append(self._label)
        for label, challengers in self._challengers.items():
            if pair & set(challengers) and pair & set(self._top):
                labels.append(label)
        return labels

    def _differs_from_baseline(self, system: int) -> bool:
        """Return whether a system beats the baseline, or is beaten by it."""
        beats = self._ranking.beats
        return bool(beats[system, _BASELINE] or beats[_BASELINE, system])

    def _find_challengers(self, label: str) -> list[int]:
        """Return the other outputs that a later metric finds better than all of the top cluster."""
        return [
            output
            for output in self._ranking.order[len(self._top) :]
            if all(self._pair_tests.is_clearly_better(label, output, top) for top in self._top)
        ]

    def _find_identical_groups(self) -> list[list[int]]:
        """Return each group of two or more outputs with the same text, in the ranking's order."""
        outputs_by_text: dict[tuple[str, ...], list[int]] = {}
        for output in self._ranking.order:
            texts = self._measured.outputs[self._names[output]]
            outputs_by_text.setdefault(tuple(texts), []).append(output)
        return [group for group in outputs_by_text.values() if len(group) > 1]

    def _listed(self, outputs: Sequence[int], conjunction: str = "and") -> str:
        """Return the outputs' names as in "a, b and c". A long list ends as in "and 12 others"."""
        names = [str(self._names[output]) for output in outputs]
        return join_words(shorten_names(names, _MAX_NAMES), conjunction)

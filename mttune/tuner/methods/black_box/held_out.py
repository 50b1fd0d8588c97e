"""Decoding and measuring the text on which the winner of a black-box search is judged.

A setting gives values to some parameters, and `{}` is the baseline. The searched rows are the
tuning set less any validation split. A basis, such as `TEST`, says which text some outputs are of.

An objective such as latency needs more than the translations, so it is measured here, where the
decoder is at hand. The summary measures the others.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mttune.objectives.base import TrialOutput
from mttune.params import Values
from mttune.support.arrays import Ints
from mttune.tuner.methods.black_box.choice import TrialChooser
from mttune.tuner.methods.black_box.evaluator import EligibleTrial, Evaluator
from mttune.tuner.run.outputs import (
    CHOSEN_ON,
    CROSS_VALIDATION,
    TEST,
    VALIDATION_SPLIT,
    DecoderMeasures,
    OutputPair,
)
from mttune.tuner.task import Dataset


class WinnerDecoder:
    """Decodes texts with the baseline and with the winner, and keeps what it measures of them."""

    def __init__(self, evaluator: Evaluator, winner: Values) -> None:
        self._evaluator = evaluator
        self._task = evaluator.task
        self._winner = winner
        self.measures: dict[str, DecoderMeasures] = {}  # by basis

    def decode_pair(self, basis: str, data: Dataset, rows: Ints) -> OutputPair:
        """Translate some rows of the tuning or test set with the baseline and with the winner."""
        # Trials have decoded most of the tuning set. The test set is new, so all workers share it.
        spread = basis == TEST
        baseline, before = self._decode({}, data, rows, spread)
        tuned, after = self._decode(self._winner, data, rows, spread)
        self.measures[basis] = DecoderMeasures(before, after)
        return OutputPair(basis, rows, baseline, tuned)

    def test_outputs(self) -> OutputPair | None:
        """Translate the test set, if there is one."""
        test = self._task.test
        return self.decode_pair(TEST, test, test.all_rows) if test else None

    def held_out_outputs(self, chooser: TrialChooser) -> OutputPair | None:
        """Return held-out output from the tuning set, or None with a usable test set or one fold.

        That is the validation split if there is one. Otherwise each fold gets the output of the
        trial that is chosen on the other folds.
        """
        task = self._task
        validation_rows = self._evaluator.validation_rows
        if len(validation_rows):
            return self.decode_pair(VALIDATION_SPLIT, task.tune, validation_rows)
        if not task.holds_out_tuning_text:
            return None

        # Without a validation split, the searched rows are the whole tuning set.
        if isinstance(task.search.choose, int):
            # The user's own choice cannot be repeated without each fold.
            outputs = self.decode_pair(CHOSEN_ON, task.tune, task.tune.all_rows)
            return replace(outputs, chosen_among=chooser.alternatives)
        winner_of_row = chooser.choose_out_of_fold()
        if winner_of_row is None:
            return None
        baseline, before = self._decode({}, task.tune, task.tune.all_rows)
        self.measures[CROSS_VALIDATION] = DecoderMeasures(
            before, self._mean_measures(winner_of_row)
        )
        out_of_fold = [winner.texts[row] for row, winner in enumerate(winner_of_row)]
        return OutputPair(CROSS_VALIDATION, task.tune.all_rows, baseline, out_of_fold)

    def _mean_measures(self, winner_of_row: Sequence[EligibleTrial]) -> dict[str, float]:
        """Return the mean of each winner's measures on its own rows, weighted by their number."""
        numbers = np.array([winner.trial.number for winner in winner_of_row])
        means: defaultdict[str, float] = defaultdict(float)
        for number in np.unique(numbers):
            rows = np.flatnonzero(numbers == number)
            _, measures = self._decode(winner_of_row[rows[0]].trial.params, self._task.tune, rows)
            for label, value in measures.items():
                means[label] += value * len(rows) / len(numbers)
        return dict(means)

    def _decode(
        self, setting: Values, data: Dataset, rows: Ints, spread: bool = False
    ) -> tuple[list[str], dict[str, float]]:
        """Return a setting's translations of some rows, and the measures that need the decoder."""
        values = self._evaluator.system_values(setting)
        decoding = self._evaluator.decoder.translate(data.corpus, rows, values, spread=spread)
        output = TrialOutput(decoding.texts, rows, values, decoding.seconds, decoding.usage)
        labels = [label for label, objective in data.measures.items() if objective.needs_decoder]
        return decoding.texts, data.measure(output, labels)

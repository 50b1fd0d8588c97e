"""The default constraint on QA errors: tuning may not clearly add to them.

A dropped placeholder or a changed number hardly moves an average, so such errors are counted apart.
An error is new if the baseline does not have it in the same segment, and fixed if only the baseline
has it. Warnings do not count.

The baseline is the output before tuning. `texts[i]` and `baseline[i]` translate the corpus's
segment `segments[i]`. A sentence is a distinct source together with its repeats.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.violation import Violation
from mttune.support.arrays import Ints
from mttune.support.messages import pluralise
from mttune.validation.units import Units

# A rise of more standard errors than this is clear: the one-sided 5% point of the normal
# distribution. The smallest clear rise is 3 sentences against 0.
_CLEAR_STANDARD_ERRORS = 1.645
# A search asks for more, since each trial that it rules out by chance adds to the good results that
# held-out text rejects by chance. The smallest such rise is 5 sentences against 0.
_SEARCH_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class ErrorChange:
    """How the QA errors of an output differ from the baseline's."""

    new: Sequence[Violation]
    fixed: Sequence[Violation]
    gained: int  # sentences that have a new error, and no fixed one
    lost: int  # sentences that have a fixed error, and no new one

    @property
    def is_clear_rise(self) -> bool:
        """Whether the errors rise by enough for held-out text to reject the output."""
        return self._standard_errors > _CLEAR_STANDARD_ERRORS

    @property
    def is_ruled_out_in_search(self) -> bool:
        """Whether the errors rise by enough for a search to pass over the trial."""
        return self._standard_errors > _SEARCH_STANDARD_ERRORS

    @property
    def _standard_errors(self) -> float:
        """The rise in standard errors, which is the statistic of McNemar's test.

        The exact sign test is not used, since on rare errors it stays far below its level. It needs
        5 sentences against 0, and so would pass a setting that breaks 1% of 400 segments.
        """
        discordant = self.gained + self.lost
        if not discordant:
            return 0.0
        return (self.gained - self.lost) / math.sqrt(discordant)

    def __str__(self) -> str:
        """Return a clause that tells the user how a clear rise violates the constraint."""
        gained = pluralise(self.gained, "distinct segment")
        return f"QA errors clearly rise ({gained} gained one, and {self.lost:,} lost one)"


class ErrorComparer:
    """Compares the QA errors of any number of outputs with those of one baseline.

    A translation is checked only if it differs from the baseline's, and only the first time that it
    is seen. Several threads may share one comparer.
    """

    def __init__(
        self,
        corpus: Corpus,
        units: Units,
        baseline: Sequence[str],
        segments: Ints,
        glossary: Sequence[Term] = (),
    ) -> None:
        """`units` are those of the whole corpus. They tell which segments repeat a sentence."""
        self._corpus = corpus
        self._glossary = glossary
        self._rows: list[int] = segments.tolist()
        self._sentences = units.by_sentence().numbers[segments]
        # The checker takes a text for every segment of the corpus, so the others are left blank.
        self._baseline = [""] * len(corpus)
        for row, text in zip(self._rows, baseline, strict=True):
            self._baseline[row] = text
        # The new and the fixed errors of each translation that was checked, by row and text.
        self._checked: dict[tuple[int, str], tuple[list[Violation], list[Violation]]] = {}
        self._lock = threading.Lock()

    def compare(self, texts: Sequence[str]) -> ErrorChange:
        """Return the errors that these translations add and fix, in the order of `segments`."""
        translations = list(zip(self._rows, texts, strict=True))
        with self._lock:
            self._check_unseen(translations)

        new: list[Violation] = []
        fixed: list[Violation] = []
        # 1 for a segment that gained an error, and -1 for one that lost one. A segment that traded
        # one error for another is no better and no worse.
        directions = []
        for translation in translations:
            new_here, fixed_here = self._checked.get(translation, ([], []))
            new += new_here
            fixed += fixed_here
            directions.append(bool(new_here) - bool(fixed_here))

        # A sentence counts once, in the direction that most of its repeats took.
        sentence_directions = np.bincount(self._sentences, weights=directions)
        gained = int((sentence_directions > 0).sum())
        lost = int((sentence_directions < 0).sum())
        return ErrorChange(new, fixed, gained, lost)

    def _check_unseen(self, translations: Sequence[tuple[int, str]]) -> None:
        """Check and remember each (row, text) that differs from the baseline's, and is unseen."""
        unseen = {
            row: text
            for row, text in translations
            if text != self._baseline[row] and (row, text) not in self._checked
        }
        if not unseen:
            return
        output = [unseen.get(row, text) for row, text in enumerate(self._baseline)]
        new = _by_row(self._checker.new_errors(self._baseline, output))
        fixed = _by_row(self._checker.new_errors(output, self._baseline))
        for row, text in unseen.items():
            self._checked[row, text] = (new[row], fixed[row])

    @cached_property
    def _checker(self) -> Checker:
        """The checks, which are set up only once some translation has changed."""
        return Checker(self._corpus, self._baseline, glossary=self._glossary)


def _by_row(errors: Sequence[Violation]) -> defaultdict[int, list[Violation]]:
    """Group errors by their segment's row, counted from 0."""
    grouped = defaultdict(list)
    for error in errors:
        grouped[error.segment - 1].append(error)
    return grouped

"""Running the QA checks on a system's output."""

from collections.abc import Iterable, Sequence

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.qa_checks.base import QaCheck
from mttune.qa_checks.registry import find_checks
from mttune.qa_checks.violation import Violation


class Checker:
    """The QA checks, set up for one test set. It needs sources, references or both."""

    def __init__(
        self,
        corpus: Corpus,
        typical_output: Sequence[str],
        glossary: Sequence[Term] = (),
        checks: Sequence[type[QaCheck]] | None = None,
    ) -> None:
        """Set up `checks`, which are by default the built-in ones.

        Without references, `typical_output` shows the target language and the usual length of a
        translation. Where two outputs are compared, it should be the baseline.
        """
        self._corpus = corpus
        self._checks = [check() for check in (find_checks() if checks is None else checks)]

    @property
    def kinds(self) -> list[str]:
        """The names of the checks."""
        return [check.name for check in self._checks]

    def violations(
        self, output: Sequence[str], rows: Iterable[int] | None = None
    ) -> list[Violation]:
        """Return the errors and warnings of an output, in the order of its segments.

        `output` has a translation of every segment. With `rows`, counted from 0, only those
        segments are checked.
        """
        found = []
        for row in range(len(output)) if rows is None else rows:
            source = self._corpus.sources[row] if self._corpus.sources else None
            for check in self._checks:
                for finding in check.find(source, output[row]):
                    found.append(
                        Violation(
                            row + 1, check.name, **vars(finding), source=source, output=output[row]
                        )
                    )
        return found

    def new_errors(self, baseline: Sequence[str], output: Sequence[str]) -> list[Violation]:
        """Return the errors of `output` that `baseline` does not have in the same segment."""
        changed = [row for row in range(len(output)) if output[row] != baseline[row]]
        errors = [found for found in self.violations(output, changed) if found.is_error]
        rows = sorted({error.segment - 1 for error in errors})
        old = {(v.segment, v.kind, v.subject) for v in self.violations(baseline, rows)}
        return [error for error in errors if (error.segment, error.kind, error.subject) not in old]

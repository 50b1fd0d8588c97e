"""The result of `qa` as the subject of a report. It says whether any translation is broken."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.qa_checks.result import QaResult
from mttune.report.qa_page import qa_page
from mttune.report.subjects.base import (
    Answer,
    PageContent,
    ReportOptions,
    Subject,
    Tone,
    UsedMetric,
)
from mttune.report.subjects.stored_input import StoredInput, validated
from mttune.support.messages import join_words


@dataclass(frozen=True)
class QaSubject(Subject):
    """A QA result. Its JSON holds all that the page shows."""

    noun = "QA result"
    question = "Are any translations broken?"
    stored_as = "the output of `qa --json`"

    result: QaResult
    path: Path | None = None  # of the JSON, if it was read from a file

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        return cls(result) if isinstance(result, QaResult) else None

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        # The JSON of `track check` has violations too.
        if not stored.json_object.keys() >= {"violations", "outputs"}:
            return None
        return cls(validated(QaResult, stored.json_object, stored.path), stored.path)

    @property
    def name(self) -> str:
        if self.path is not None:
            return str(self.path)
        return ", ".join(output.system for output in self.result.outputs)

    @property
    def default_page_path(self) -> Path:
        return Path("qa.html") if self.path is None else self.path.with_suffix(".html")

    @property
    def input_files(self) -> list[Path]:
        if self.path is not None:
            return [self.path]
        files = [checked.file for checked in self.result.outputs]
        files += [input_file.file for input_file in self.result.inputs]
        return [Path(file) for file in files if file is not None]

    def page(self) -> PageContent:
        return PageContent("qa.html", self.result, qa_page(self.result))

    def answer(self) -> Answer:
        headline, _, rest = self.result.verdict.partition(". ")
        reasons = [rest] if rest else []
        if self.result.counts:
            reasons.append(f"The checks were {join_words(list(self.result.counts))}.")
        tone: Tone = "better" if self.result.passed else "worse"
        return Answer(headline.removesuffix(".") + ".", tone, reasons)

    def metrics(self) -> list[UsedMetric]:
        return []

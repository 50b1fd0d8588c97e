"""A fit as the subject of a report. It says which metric was used, and how well it agrees.

A `FitRecord` has the outcome of the fit in brief. Agreement is a statistic of the metric's scores
and human scores, on rated translations that the fit did not see.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.corpus.toml_file import read_toml
from mttune.fitting.result import FitResult
from mttune.metrics.base import title_of
from mttune.metrics.fit_record import FitRecord, fit_record_of
from mttune.metrics.fitted import fitted_metric_data
from mttune.report.fit_page import fit_page, fit_page_without_text
from mttune.report.subjects.base import (
    Answer,
    PageContent,
    ReportOptions,
    Subject,
    Tone,
    UsedMetric,
)
from mttune.report.subjects.stored_fit import FitJson, FittedFile, parse_fitted_file
from mttune.report.subjects.stored_input import StoredInput, validated
from mttune.validation import human_agreement
from mttune.validation.human_agreement import AgreementStrength


@dataclass(frozen=True)
class FitSubject(Subject):
    """A fit, which has the rated text only if it is the library's own result."""

    noun = "fit"
    question = "Which metric was used?"
    stored_as = "a fitted metric's .toml file, or the output of `fit --json`"

    fit: FitResult | FitJson | FittedFile
    metric: UsedMetric  # the one that the fit hands back for use
    path: Path | None  # the file that it was read from or written to

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        if not isinstance(result, FitResult):
            return None
        title = title_of(result.metric, result.fitted_metric)
        metric = UsedMetric(title, result.signature, fit_record_of(result.fitted_metric))
        return cls(result, metric, Path(result.output) if result.output else None)

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        path = stored.path
        if path.suffix.lower() == ".toml" and path.is_file():
            content = read_toml(path)
            if not {"format", "metric"} <= content.keys():  # a config, say
                return None
            file = parse_fitted_file(fitted_metric_data(content, path), path)
            return cls(file, UsedMetric(path.name, file.signature, file.record), path)

        if not {"statistic", "training"} <= stored.json_object.keys():
            return None
        fit = validated(FitJson, stored.json_object, path)
        title = Path(fit.output).name if fit.output else fit.metric
        return cls(fit, UsedMetric(title, fit.signature, fit.record()), path)

    @property
    def name(self) -> str:
        return str(self.path or self.metric.title)

    @property
    def default_page_path(self) -> Path:
        return (self.path or Path("fit")).with_suffix(".html")

    @property
    def input_files(self) -> list[Path]:
        files = [self.path] if self.path else []
        if not isinstance(self.fit, FittedFile):
            files += [Path(input_file.file) for input_file in self.fit.inputs]
        return files

    def page(self) -> PageContent:
        fit = self.fit
        if isinstance(fit, FitResult):
            return PageContent("fit.html", fit, fit_page(fit))
        if isinstance(fit, FitJson):
            return PageContent("fit.html", fit, fit_page_without_text(fit, self.metric.title))
        answer = self.answer()
        variables = {"title": self.metric.title, "tone": answer.tone, "answer": answer}
        return PageContent("fitted_file.html", fit, variables)

    def metrics(self) -> list[UsedMetric]:
        return [self.metric]

    def answer(self) -> Answer:
        return agreement_answer(self.metric)


def agreement_answer(metric: UsedMetric) -> Answer:
    """Return what a fitted metric is, and how well it agrees with people."""
    record = metric.record
    if record is None:
        headline = f"{metric.title} has no record of how well it agrees with people."
        return Answer(headline, "unclear", ["No figure on held-out ratings is stored with it."])

    strength = human_agreement.agreement_strength(record)
    headline = f"{_explained_title(metric.title, record)} {strength} ({record.agreement:.2f})."
    reasons = [
        human_agreement.describe_fitted_metric(metric.title, record),
        f"Its agreement is {human_agreement.describe_agreement(record)}.",
    ]
    caveats = human_agreement.agreement_caveats(record)
    changed = human_agreement.changed_settings_caveats(record, metric.signature)
    if changed:
        headline = f"{metric.title} has changed since it was checked against people's ratings."
        return Answer(headline, "unclear", reasons, [*changed, *caveats])
    return Answer(headline, _tone(strength, caveats), reasons, caveats)


def _explained_title(title: str, record: FitRecord) -> str:
    """Return a metric's title with what it stands for, as in "cost.toml (fitted edit-cost)"."""
    metric = human_agreement.plain_name(record)
    if title.lower().endswith(".toml"):
        return f"{title} ({metric})"
    return metric


def _tone(strength: AgreementStrength, caveats: list[str]) -> Tone:
    """Return "better" for fair agreement without caveats, and "worse" for weak agreement."""
    if strength.is_poor:
        return "worse"
    if caveats or strength is AgreementStrength.UNGRADED:
        return "unclear"
    return "better"

"""Reading a fit for a report, from its fitted metric's file or from the output of `fit --json`.

Neither holds the rated text. No code that a file names is imported or run. A `FitRecord` has the
outcome of the fit in brief, and a signature is the text that lists all of a metric's settings.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mttune.corpus.testset import Corpus, InputFile
from mttune.errors import InputError
from mttune.fitting.result import FittedParameter, HeldOut, PerturbationResult, Training
from mttune.metrics.fit_record import FitRecord, HeldSettings, read_fit_record
from mttune.metrics.stored import metric_from_data
from mttune.report.subjects.stored_input import validated


@dataclass(frozen=True)
class FitJson:
    """The keys of `fit --json` that a report shows. `FitResult` describes them."""

    metric: str
    statistic: str
    verdict: str
    improved: bool
    params: dict[str, Any]
    parameters: list[FittedParameter]
    held_out: HeldOut
    training: Training
    pull: float | None
    trials: int
    signature: str
    output: str | None = None
    deployed_params: dict[str, Any] | None = None  # release 0.1 always deployed `params`
    caveats: list[str] = field(default_factory=list)
    inputs: list[InputFile] = field(default_factory=list)
    spoiled: list[PerturbationResult] = field(default_factory=list)
    lang: str | None = None

    def record(self) -> FitRecord | None:
        """Return the outcome of the fit in brief."""
        is_fitted = self.pull is not None and self.deployed_params in (None, self.params)
        fitted_on = {
            **vars(self),
            "held_out": vars(self.held_out),
            "judgments": Path(self.inputs[0].file).name if self.inputs else "",
            "settings": HeldSettings.FITTED if is_fitted else HeldSettings.INITIAL,
        }
        return read_fit_record(_metric_names_in(self.signature), fitted_on)


def _metric_names_in(signature: str) -> list[str]:
    """Return the name of a signature's metric or, for a blend, the names of its members."""
    # A blend's signature has `WEIGHT*(SIGNATURE)` for each member.
    blend, *members = signature.split("*(")
    return [part.partition("|")[0] for part in members or [blend]]


@dataclass(frozen=True)
class StoredMetricTable:
    """A metric in a fitted metric's file: the whole of it, or a member of a blend."""

    metric: str
    settings: dict[str, Any] = field(default_factory=dict)
    weight: float | None = None  # in a blend
    members: "list[StoredMetricTable]" = field(default_factory=list)

    def components(self) -> "list[StoredMetricTable]":
        """Return the metrics inside a blend, at any depth, or else this one."""
        if not self.members:
            return [self]
        return [component for member in self.members for component in member.components()]


@dataclass(frozen=True)
class FittedFile:
    """What a fitted metric's file holds."""

    components: list[StoredMetricTable]
    signature: str | None  # None if it cannot be told without running code that the file names
    # These three are None if the file has no usable record of its fit, as one written by hand.
    record: FitRecord | None
    verdict: str | None
    held_out: HeldOut | None


def parse_fitted_file(content: Mapping[str, Any], path: Path) -> FittedFile:
    """Return what a fitted metric's file holds, given its data. Raise InputError if damaged."""
    components = validated(StoredMetricTable, content, path).components()
    fitted_on = content.get("fitted_on", {})
    record = read_fit_record([component.metric for component in components], fitted_on)
    signature = _present_signature(content, path)
    if record is None:
        return FittedFile(components, signature, record=None, verdict=None, held_out=None)

    # TOML has no null, so the figure for chrF is left out where there is none.
    held_out = validated(HeldOut, {"chrf": None, **fitted_on["held_out"]}, path)
    verdict = str(fitted_on["verdict"])
    return FittedFile(components, signature or record.signature, record, verdict, held_out)


def _present_signature(content: Mapping[str, Any], path: Path) -> str | None:
    """Return the signature of the metric as the file now has it, since it may have been edited.

    Return None if it names code, or a model that is gone.
    """
    with suppress(InputError):
        metric = metric_from_data(content, path.parent, path, trust_code=False, made="fitted")
        return metric.signature(Corpus(references=[("",)]))
    return None

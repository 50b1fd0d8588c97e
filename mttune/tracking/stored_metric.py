"""One metric of a suite, as a history holds it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.fitted import load_fitted
from mttune.metrics.registry import loadable_name
from mttune.metrics.specs import MetricSpec, names_a_file, parse_spec
from mttune.metrics.stored import check_no_secret, metric_from_data, metric_to_data
from mttune.metrics.trust import Trust
from mttune.params import show


@dataclass(frozen=True)
class Traits:
    """What showing a metric's scores needs to know about it, when its code may not run."""

    name: str
    file_name: str  # of a fitted metric, or else empty
    higher_is_better: bool
    score_unit: str
    quantity: str | None
    is_mean: bool  # the score of any set of segments is the mean of their own scores


@dataclass(frozen=True)
class StoredMetric:
    label: str
    spec: str  # as the user wrote it, for messages
    folder: (
        str  # where its paths start, relative to the history, so that a project can move as a whole
    )
    signature: str
    data: Mapping[
        str, Any
    ]  # as from `metric_to_data`, or {"file": PATH} for a fitted file, which is read anew
    traits: Traits | None = None  # for a metric that runs code

    @classmethod
    def of(
        cls, label: str, spec: MetricSpec, metric: Metric, signature: str, history: Path
    ) -> Self:
        """Describe `metric`, which was made from `spec` in the current folder."""
        check_no_secret(metric)
        folder = os.path.relpath(Path.cwd(), history.resolve().parent)
        # The result of a fit stands for the file that it wrote.
        spec = getattr(spec, "output", None) or spec
        if isinstance(spec, str | os.PathLike):
            return cls(label, os.fspath(spec), folder, signature, _data_of_spec(spec))

        data = metric_to_data(metric, Path.cwd())
        if data is None:
            raise InputError(
                f"a history cannot store this {metric.name} object; give it as a spec or a fitted metric file"
            )
        return cls(label, _as_spec(metric), folder, signature, data)

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> Self:
        """Read what the store holds. Releases up to 0.3 kept no data but the spec."""
        data = row["data"] if "data" in row else _data_of_spec(row["spec"])
        traits = Traits(**row["traits"]) if row.get("traits") else None
        return cls(row["label"], row["spec"], row["folder"], row["signature"], dict(data), traits)

    def home(self, history: Path) -> Path:
        """Return the folder in which its paths start."""
        return Path(os.path.normpath(history.resolve().parent / self.folder))

    def load(self, folder: Path, history: Path, trust: Trust) -> Metric:
        """Make the metric, with its paths starting in `folder`."""
        if "file" in self.data:
            return load_fitted(folder / str(self.data["file"]), trust)
        return metric_from_data(self.data, folder, history, trust_code=trust)


def _data_of_spec(spec: str | os.PathLike[str]) -> dict[str, Any]:
    """Return only the settings that were given, so that a model which is named is looked up again in a clone."""
    text = os.fspath(spec).strip()
    if names_a_file(spec):
        return {"file": text}
    name, settings = parse_spec(text)
    return {"metric": name, "settings": settings}


def _as_spec(metric: Metric) -> str:
    """Return a metric's name, with the settings that differ from their defaults."""
    changed = [
        f"{key}={show(getattr(metric, key))}"
        for key, declared in metric.declared().items()
        if getattr(metric, key) != declared.default
    ]
    name = loadable_name(type(metric))
    return f"{name}:{','.join(changed)}" if changed else name

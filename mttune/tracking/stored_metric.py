"""A metric as a history stores it: plain data from which the metric can be loaded again.

The fields of both classes are written to the history's file, so their names must not change. A
"spec" is a metric as the user names it, such as `chrf:word_order=2` or a fitted metric's file. A
"fitted metric" is one that `mttune fit` wrote to a file. A history is the file that holds a
system's outputs on a test set.
"""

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
from mttune.params import format_value


@dataclass(frozen=True)
class MetricTraits:
    """What is needed to show a metric's recorded scores when its code may not be run."""

    name: str
    file_name: str  # of a fitted metric, or else empty
    higher_is_better: bool
    score_unit: str
    quantity: str | None  # what the score is an amount of, as "editing" in "31% less editing"
    is_mean: bool  # the score of any set of segments is the mean of their own scores


@dataclass(frozen=True)
class StoredMetric:
    """One of the metrics with which a history scores a test set."""

    label: str  # its key in results
    spec: str  # as the user wrote it, for messages
    # The folder in which its relative paths start. This is itself relative to the history's folder,
    # so that a project can be moved as a whole.
    folder: str
    signature: str  # as it was when the last version was added
    # The name and settings, as `metric_to_data` gives them. For a fitted metric it is
    # {"file": PATH}, and that file is read again on each use.
    data: Mapping[str, Any]
    traits: MetricTraits | None = None  # only for a metric that runs the user's code

    @classmethod
    def from_metric(
        cls, label: str, spec: MetricSpec, metric: Metric, signature: str, history_path: Path
    ) -> Self:
        """Return the stored form of `metric`, which was made from `spec` in the current folder.

        Raise InputError if its settings hold a secret, or cannot be written as plain data.
        The current folder is stored relative to that of `history_path`, the history's file.
        """
        check_no_secret(metric)
        folder = os.path.relpath(Path.cwd(), history_path.resolve().parent)
        # The result of a fit stands for the file that it wrote.
        spec = getattr(spec, "output", None) or spec
        if isinstance(spec, str | os.PathLike):
            return cls(label, os.fspath(spec), folder, signature, _spec_to_data(spec))

        data = metric_to_data(metric, Path.cwd())
        if data is None:
            raise InputError(
                f"a history cannot store this {metric.name} object;"
                " give it as a spec or a fitted metric file"
            )
        return cls(label, _metric_to_spec(metric), folder, signature, data)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Return the stored metric that a JSON object in the history's file describes."""
        if "data" in fields:
            data = fields["data"]
        else:  # releases up to 0.3 stored only the spec
            data = _spec_to_data(fields["spec"])
        traits = MetricTraits(**fields["traits"]) if fields.get("traits") else None
        return cls(
            label=fields["label"],
            spec=fields["spec"],
            folder=fields["folder"],
            signature=fields["signature"],
            data=dict(data),
            traits=traits,
        )

    def absolute_folder(self, history_path: Path) -> Path:
        """Return the absolute path of the folder in which the metric's relative paths start."""
        return Path(os.path.normpath(history_path.resolve().parent / self.folder))

    def load(self, folder: Path, history_path: Path, trust: Trust) -> Metric:
        """Load the metric, with its relative paths starting in `folder`.

        `trust` says which of the code that it names may be run.
        """
        if "file" in self.data:
            return load_fitted(folder / str(self.data["file"]), trust)
        return metric_from_data(self.data, folder, history_path, trust_code=trust)


def _spec_to_data(spec: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the value of `StoredMetric.data` for a spec.

    Only the settings that the user gave are kept. A model that is given by name is therefore looked
    up again when the project is cloned to another machine.
    """
    text = os.fspath(spec).strip()
    if names_a_file(spec):
        return {"file": text}
    name, settings = parse_spec(text)
    return {"metric": name, "settings": settings}


def _metric_to_spec(metric: Metric) -> str:
    """Return a spec for a metric object: its name, and the settings that are not defaults."""
    changed_settings = [
        f"{key}={format_value(getattr(metric, key))}"
        for key, parameter in metric.declared().items()
        if getattr(metric, key) != parameter.default
    ]
    name = loadable_name(type(metric))
    if not changed_settings:
        return name
    return f"{name}:{','.join(changed_settings)}"

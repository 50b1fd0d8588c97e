"""The TOML file that holds a fitted metric."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mttune.corpus.toml_file import read_toml, toml_text
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.stored import describe_metric, metric_from_data
from mttune.metrics.trust import Trust
from mttune.support.files import PathLike, check_format
from mttune.support.messages import notice

FORMAT = 1


def fitted_text(path: PathLike, metric: Metric, fitted_on: Mapping[str, Any]) -> str:
    """Return the text of the file at `path` that holds a metric, and a record of its fit."""
    data = describe_metric(metric, Path(path).resolve().parent)
    content = {"format": FORMAT, **data, "fitted_on": dict(fitted_on)}
    return toml_text(
        content, "A metric fitted by mttune. Give this file wherever a metric is named: -m FILE"
    )


def load_fitted(path: PathLike, trust_code: bool | Trust = False) -> Metric:
    """Read a fitted metric. Code that it names is refused, unless `trust_code` allows it."""
    content = read_toml(path)
    check_format(path, "fitted metric", content.pop("format", None), FORMAT)
    if "metric" not in content:
        raise InputError(f"{path}: not an mttune fitted metric (it names no metric)")
    record = content.pop("fitted_on", None)
    if isinstance(record, dict) and record.get("rejected"):
        notice(f"{path}: warning: these fitted values did not prove better than the start")
    content["file_name"] = Path(path).name
    return metric_from_data(content, Path(path).parent, path, trust_code=trust_code, made="fitted")

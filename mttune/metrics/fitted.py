"""The TOML file that `mttune fit` writes, which holds a metric fitted to human scores.

It has the keys that `mttune.metrics.stored` describes, a `format` number, and a `fitted_on` table
that records the fit.
"""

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

FORMAT = 1  # the version of the file's layout
_HEADER_COMMENT = "A metric fitted by mttune. Give this file wherever a metric is named: -m FILE"


def fitted_metric_toml(path: PathLike, metric: Metric, fitted_on: Mapping[str, Any]) -> str:
    """Return the TOML for a fitted metric and the record of its fit. Nothing is written.

    `path` is where the file will be saved: the paths in it are made relative to its folder.
    """
    data = describe_metric(metric, Path(path).resolve().parent)
    content = {"format": FORMAT, **data, "fitted_on": dict(fitted_on)}
    return toml_text(content, _HEADER_COMMENT)


def fitted_metric_data(content: Mapping[str, Any], path: PathLike) -> dict[str, Any]:
    """Return the content of a fitted metric's file without its `format`. No metric is made.

    Raise InputError if it is another kind of file, or is from a later release.
    """
    data = dict(content)
    check_format(path, "fitted metric", data.pop("format", None), FORMAT)
    if "metric" not in data:
        raise InputError(f"{path}: not an mttune fitted metric (it names no metric)")
    return data


def load_fitted(path: PathLike, trust_code: bool | Trust = False) -> Metric:
    """Read a fitted metric. Code that the file names is refused, unless `trust_code` allows it.

    Such code is a command, a function or a plug-in. True allows all of it, and a `Trust` can allow
    only what the user also named.
    """
    content = fitted_metric_data(read_toml(path), path)
    fitted_on = content.get("fitted_on")
    # `mttune fit` sets `rejected` in the extra file that holds values which it did not adopt.
    if isinstance(fitted_on, dict) and fitted_on.get("rejected"):
        notice(f"{path}: warning: these fitted values did not prove better than the initial ones")

    # Results show the metric under this name. `made` is only a word for messages.
    content["file_name"] = Path(path).name
    return metric_from_data(content, Path(path).parent, path, trust_code=trust_code, made="fitted")

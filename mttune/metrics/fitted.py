"""The TOML file that holds a fitted metric."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.toml_file import read_toml, write_toml
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend, Member
from mttune.metrics.registry import METRICS, create_metric
from mttune.support.files import PathLike, check_format, file_digest
from mttune.support.messages import notice

FORMAT = 1

_METRIC_KEYS = {"metric": str, "revision": int, "settings": dict, "resources": dict}
_BLEND_KEYS = {"metric": str, "members": list}


def save_fitted(path: PathLike, metric: Metric, fitted_on: Mapping[str, Any]) -> None:
    """Write a metric, and a record of its fit."""
    content = {"format": FORMAT, **_described(metric, Path(path).resolve().parent), "fitted_on": dict(fitted_on)}
    write_toml(path, content, "A metric fitted by mttune. Give this file wherever a metric is named: -m FILE")


def _described(metric: Metric, folder: Path) -> dict[str, Any]:
    if isinstance(metric, Blend):
        members = [_described_member(member, folder) for member in metric.members]
        return {"metric": metric.name, "members": members}
    # Defaults are written too, so that a later release's defaults cannot change the metric.
    settings, resources = {}, {}
    for name, declared in metric.parameters().items():
        if declared.default is None:
            continue
        settings[name] = declared.default
        if declared.kind is Path:
            place = _absolute(Path(declared.default))
            settings[name] = _relative(place, folder)
            noted = {"digest": file_digest(place)} if declared.signed else {}
            # A resource outside the folder may move with it, or stay behind.
            if noted := noted | ({} if place.is_relative_to(folder) else {"also_at": place.as_posix()}):
                resources[name] = noted
    described = {"metric": _loadable_name(metric), "revision": metric.revision, "settings": settings}
    return described | ({"resources": resources} if resources else {})


def _described_member(member: Member, folder: Path) -> dict[str, Any]:
    table = _described(member.metric, folder)
    for name, declared in member.parameters().items():
        if declared.default is not None:
            table[name] = declared.default
    return table


def _absolute(path: Path) -> Path:
    """A link to a resource stays a link: it is the link that moves with the folder."""
    return path.parent.resolve() / path.name if path.is_symlink() else path.resolve()


def _relative(place: Path, folder: Path) -> str:
    return (Path(os.path.relpath(place, folder)) if place.drive == folder.drive else place).as_posix()


def _loadable_name(metric: Metric) -> str:
    target = f"{type(metric).__module__}:{type(metric).__qualname__}"
    return next((name for name, known in METRICS.targets().items() if known == target), target)


def load_fitted(path: PathLike) -> Metric:
    content = read_toml(path)
    check_format(path, "fitted metric", content.pop("format", None), FORMAT)
    record = content.pop("fitted_on", None)
    if isinstance(record, dict) and record.get("rejected"):
        notice(f"{path}: warning: these fitted values did not prove better than the start")
    try:
        return replace(_built(content, Path(path)), _file_name=Path(path).name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _built(table: dict[str, Any], path: Path) -> Metric:
    if "metric" not in table:
        raise InputError("not an mttune fitted metric (it names no metric)")
    expected: Mapping[str, type] = _BLEND_KEYS if table["metric"] == Blend.name else _METRIC_KEYS
    for key, value in table.items():
        if key not in expected:
            raise unknown("key", key, expected)
        if not isinstance(value, expected[key]):
            raise InputError(f"{key} cannot be {value!r}")
    if table["metric"] == Blend.name:
        return _built_blend(table.get("members", []), path)
    settings = dict(table.get("settings", {}))
    for name, noted in table.get("resources", {}).items():
        if isinstance(noted, dict) and isinstance(settings.get(name), str):
            settings[name] = _located(settings[name], noted, path)
    _import_plugin(table["metric"], path.parent)
    metric = create_metric(table["metric"], settings, path.parent)
    if table.get("revision", metric.revision) != metric.revision:
        notice(f"{path}: {metric.name} has been revised since this was fitted; consider fitting it again")
    return metric


def _import_plugin(name: str, folder: Path) -> None:
    """A user's module is beside the file, or else in the current folder, as it was for the fit."""
    try:
        METRICS.find(name, folder)
    except InputError:
        METRICS.find(name)


def _built_blend(tables: list[Any], path: Path) -> Blend:
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError("a blend needs one or more [[members]] tables")
    members = []
    for table in tables:
        scale = {name: table.pop(name) for name in Member.declared() if name in table}
        members.append(Member(_built(table, path), **scale))
    return Blend(tuple(members))


def _located(relative: str, noted: Mapping[str, Any], path: Path) -> str:
    """Where a resource is now, as a path from the fitted file's folder."""
    places = [relative, *([str(noted["also_at"])] if "also_at" in noted else [])]
    found = next((place for place in places if (path.parent / place).exists()), None)
    if found is None:
        raise InputError(f"cannot find {path.parent / relative}, which it was fitted with; move the two together")
    if "digest" in noted and file_digest(path.parent / found) != noted["digest"]:
        notice(f"{path}: {found} has changed since this was fitted; consider fitting it again")
    return found

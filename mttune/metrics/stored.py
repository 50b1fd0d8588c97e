"""A metric as plain data, for fitted files, histories and run folders.

    {"metric": "chrf", "revision": 1, "settings": {"beta": 2.0, ...}}
    {"metric": "blend", "members": [{"metric": "chrf", ..., "weight": 0.7, "mean": 51.2, ...}, ...]}

`resources` notes the hash of each file that a setting names. `module_folder` is where a plug-in's
module was. `file_name` is the title of a metric that came from a fitted file.
"""

import dataclasses
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend, Member
from mttune.metrics.registry import METRICS, built_in_name, create_metric, loadable_name
from mttune.metrics.trust import Trust, UntrustedCode, parts_of
from mttune.params import Param, show
from mttune.support.credentials import Redactor
from mttune.support.files import file_digest
from mttune.support.messages import notice
from mttune.support.plugins import source_files

_METRIC_KEYS = {
    "metric": str,
    "revision": int,
    "settings": dict,
    "resources": dict,
    "module_folder": str,
}
_BLEND_KEYS = {"metric": str, "members": list}
# The one built-in metric whose settings name code.
_EXTERNAL = "external"


def metric_to_data(metric: Metric, folder: Path | None) -> dict[str, Any] | None:
    """Return a metric as data that JSON and TOML can hold, or None if it cannot be stored.

    Its paths are relative to `folder`, so that the two can move together. With None they are absolute.
    """
    if not can_be_stored(metric):
        return None
    data = describe_metric(metric, folder)
    if metric._file_name:
        data["file_name"] = metric._file_name
    return data


def metric_from_data(
    data: Mapping[str, Any],
    folder: Path,
    where: object,
    *,
    trust_code: bool | Trust = False,
    made: str = "stored",
) -> Metric:
    """Make a metric from the data of `metric_to_data`, whose paths start in `folder`.

    `where` names what held the data, and `made` how it came to be there; both are for messages.
    Raises `UntrustedCode`, with nothing imported, if the data names code that `trust_code` does not allow.
    """
    table = dict(data)
    file_name = str(table.pop("file_name", ""))
    try:
        metric = _Builder(folder, where, Trust.of(trust_code), made).build(table)
    except UntrustedCode:
        raise
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return replace(metric, _file_name=file_name) if file_name else metric


def can_be_stored(metric: Metric) -> bool:
    """Return whether a name and settings can make this metric again.

    They cannot for a Python function, a class that is local to a function, or an object that holds
    more than its parameters.
    """
    for part in parts_of(metric):
        name = loadable_name(type(part))
        if name not in METRICS.built_in and (
            "<locals>" in name or _holds_more_than_parameters(part)
        ):
            return False
    return True


def check_no_secret(metric: Metric) -> None:
    """Refuse a metric that is to be stored if its command spells out a key, which its signature would show."""
    for part in parts_of(metric):
        if loadable_name(type(part)) != _EXTERNAL:
            continue
        redactor = Redactor(only_sure=True)
        redactor.redact("", part.parameters()["command"].default)
        if variable := next(iter(redactor.secrets), None):
            raise InputError(
                "the external metric's command holds a key, which would be stored and shown in reports;"
                f" write {{env:{variable}}} in its place, and set {variable} in the environment"
            )


def runs_user_code(metric: Metric) -> bool:
    """Return whether a metric, once stored, needs trust to be made again."""
    return any(_needs_trust(loadable_name(type(part))) for part in parts_of(metric))


def describe_metric(metric: Metric, folder: Path | None) -> dict[str, Any]:
    """Return a metric's name and settings, without asking whether they are all there is to it."""
    folder = folder and folder.resolve()
    if isinstance(metric, Blend):
        return {
            "metric": metric.name,
            "members": [_describe_member(member, folder) for member in metric.members],
        }

    # Defaults are written too, so that a later release's defaults cannot change the metric.
    settings = {}
    resources = {}
    for name, declared in metric.parameters().items():
        if declared.default is None:
            continue
        settings[name] = declared.default
        if declared.kind is Path:
            settings[name] = _relative(_absolute(Path(declared.default)), folder)
            if noted := _describe_resource(declared, folder):
                resources[name] = noted

    data = {
        "metric": loadable_name(type(metric)),
        "revision": metric.revision,
        "settings": settings,
    }
    if resources:
        data["resources"] = resources
    if module_folder := _module_folder(metric):
        data["module_folder"] = _relative(module_folder, folder)
    return data


def _needs_trust(name: str) -> bool:
    return built_in_name(name) in (None, _EXTERNAL)


def _holds_more_than_parameters(metric: Metric) -> bool:
    for field in dataclasses.fields(metric):
        if "param" in field.metadata or not field.compare or not field.init:
            continue
        default = (
            field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
        )
        value = getattr(metric, field.name)
        if type(value) is not type(default) or repr(value) != repr(
            default
        ):  # `==` on arrays has no truth value
            return True
    return False


def _describe_member(member: Member, folder: Path | None) -> dict[str, Any]:
    table = describe_metric(member.metric, folder)
    for name, declared in member.parameters().items():
        if declared.default is not None:
            table[name] = declared.default
    return table


def _describe_resource(declared: Param, folder: Path | None) -> dict[str, str]:
    place = _absolute(Path(declared.default))
    noted = {}
    if declared.signed:
        noted["digest"] = file_digest(place)
    if folder is not None and not place.is_relative_to(folder):
        # A resource outside the folder may move with it, or stay behind.
        noted["also_at"] = place.as_posix()
    return noted


def _module_folder(metric: Metric) -> Path | None:
    """Return the folder from which a plug-in that is named as `module:Class` can be imported."""
    files = source_files(type(metric))
    if not files or ":" not in loadable_name(type(metric)):
        return None
    depth = type(metric).__module__.count(".")
    if files[0].name == "__init__.py":
        depth += 1
    return files[0].resolve().parents[depth]


def _absolute(path: Path) -> Path:
    """Resolve a path. A link to a resource stays a link: it is the link that moves with the folder."""
    return path.parent.resolve() / path.name if path.is_symlink() else path.resolve()


def _relative(place: Path, folder: Path | None) -> str:
    if folder is None or place.drive != folder.drive:
        return place.as_posix()
    return Path(os.path.relpath(place, folder)).as_posix()


@dataclass(frozen=True)
class _Builder:
    """Makes a metric from its table. `metric_from_data` explains the fields."""

    folder: Path
    where: object
    trust: Trust
    made: str

    def build(self, table: Mapping[str, Any]) -> Metric:
        _check_keys(table)
        name = table["metric"]
        if name == Blend.name:
            return self._blend(table.get("members", []))

        settings = dict(table.get("settings", {}))
        for key, noted in table.get("resources", {}).items():
            if isinstance(noted, dict) and isinstance(settings.get(key), str):
                settings[key] = self._locate(settings[key], noted)

        if _needs_trust(name) and not self.trust.everything:
            metric = self._as_the_user_named_it(name, settings)
        else:
            self._import_plugin(name, table.get("module_folder"))
            metric = create_metric(name, settings, self.folder)
        if table.get("revision", metric.revision) != metric.revision:
            self._notice_change(f"{metric.name} has been revised")
        return metric

    def _blend(self, tables: list[Any]) -> Blend:
        if not tables or not all(isinstance(table, dict) for table in tables):
            raise InputError("a blend needs one or more [[members]] tables")
        members = []
        for table in tables:
            scale = {key: value for key, value in table.items() if key in Member.declared()}
            own = {key: value for key, value in table.items() if key not in scale}
            members.append(Member(self.build(own), **scale))
        return Blend(tuple(members))

    def _as_the_user_named_it(self, name: str, settings: Mapping[str, Any]) -> Metric:
        """Make a metric that runs code, provided that the user named the same code in this call."""
        if built_in_name(name) == _EXTERNAL:
            metric = create_metric(
                name, settings, self.folder
            )  # this checks its settings, and runs nothing
            code = _external_code(metric)
        else:
            code = f"the plug-in {name!r}"
            named_class = self.trust.named_class(name)
            if named_class is None:
                if ":" not in name and name not in METRICS.targets():
                    raise unknown("metric", name, METRICS.targets())
                raise UntrustedCode(self.where, code)
            metric = named_class.create(settings, self.folder)
        if not self.trust.allows(metric):
            raise UntrustedCode(self.where, code)
        return metric

    def _import_plugin(self, name: str, module_folder: str | None) -> None:
        """Import a user's module from beside the data, from where it was, or from the current folder."""
        if ":" not in name:
            return
        places = [self.folder]
        if module_folder is not None:
            places.append(self.folder / module_folder)
        for place in places:
            try:
                METRICS.find(name, place)
            except InputError:
                continue
            return
        METRICS.find(name)

    def _locate(self, relative: str, noted: Mapping[str, Any]) -> str:
        """Return where a resource is now, as a path from the folder."""
        places = [relative]
        if "also_at" in noted:
            places.append(str(noted["also_at"]))
        found = next((place for place in places if (self.folder / place).exists()), None)
        if found is None:
            missing = self.folder / relative
            raise InputError(
                f"cannot find {missing}, which it was {self.made} with; move the two together"
            )
        if "digest" in noted and file_digest(self.folder / found) != noted["digest"]:
            self._notice_change(f"{found} has changed")
        return found

    def _notice_change(self, change: str) -> None:
        advice = "; consider fitting it again" if self.made == "fitted" else ""
        notice(f"{self.where}: {change} since this was {self.made}{advice}")


def _check_keys(table: Mapping[str, Any]) -> None:
    if "metric" not in table:
        raise InputError("it names no metric")
    expected: Mapping[str, type] = _BLEND_KEYS if table["metric"] == Blend.name else _METRIC_KEYS
    for key, value in table.items():
        if key not in expected:
            raise unknown("key", key, expected)
        if not isinstance(value, expected[key]):
            raise InputError(f"{key} cannot be {value!r}")


def _external_code(metric: Metric) -> str:
    """Return the words for what an external metric runs. `repr` lets no control character hide any of it."""
    settings = metric.parameters()
    code = []
    if (command := settings["command"].default) is not None:
        code.append(f"the command {shlex.join(map(show, command))!r}")
    if (function := settings["function"].default) is not None:
        code.append(f"the function {function!r}")
    return " and ".join(code) or "an external metric"

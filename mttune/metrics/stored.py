"""A metric as plain data, for fitted metrics' files, histories and run folders.

    {"metric": "chrf", "revision": 1, "settings": {"beta": 2.0, ...}}
    {"metric": "blend", "members": [{"metric": "chrf", ..., "weight": 0.7, "mean": 51.2}, ...]}

The data may have four more keys:

- `resources` has an entry for each setting that names a file or folder. Its `digest` is a hash of
  the content, and its `also_at` is the absolute path, to try if the relative one is missing.
- `module_folder` is the folder from which a plug-in's module was imported.
- `file_name` is the name of the fitted metric's file that the metric came from, if any.
- `fitted_on` is the record of the fit, for a fitted metric.

Throughout, a metric's values are read from `metric.parameters()`, which gives them as `default`.

A "blend" is a weighted mean of other metrics, its members. `component_metrics` yields the metrics
inside one, or else the metric itself. A "plug-in" is a metric class from outside mttune. An
"external" metric runs the user's command or function. A metric's `revision` rises when a fix
changes its scores.
"""

import dataclasses
import json
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend, Member
from mttune.metrics.registry import METRICS, built_in_name, create_metric, loadable_name
from mttune.metrics.trust import Trust, UntrustedCode, component_metrics
from mttune.params import Param, format_value
from mttune.support.credentials import Redactor
from mttune.support.files import file_digest
from mttune.support.messages import notice
from mttune.support.plugins import source_files

# The keys that a table may have, and the type of each one's value.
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

    Its paths are relative to `folder`, so that the data and the files can move together. If
    `folder` is None, they are absolute.
    """
    if not can_be_stored(metric):
        return None
    data = describe_metric(metric, folder)
    if metric._file_name:
        data["file_name"] = metric._file_name
    if metric._fitted_on:
        # The user may have added a date to the table, which TOML has and JSON lacks.
        data["fitted_on"] = json.loads(json.dumps(metric._fitted_on, default=str))
    return data


def metric_from_data(
    data: Mapping[str, Any],
    folder: Path,
    where: object,
    *,
    trust_code: bool | Trust = False,
    made: str = "stored",
) -> Metric:
    """Make a metric from the data of `metric_to_data`, whose paths are relative to `folder`.

    Two arguments are for messages: `where` names the file that held the data, and `made` is
    "stored" or "fitted", as in "changed since this was fitted".

    Raise UntrustedCode, with nothing imported, if the data names code that `trust_code` does not
    allow.
    """
    table = dict(data)
    file_name = str(table.pop("file_name", ""))
    fitted_on = table.pop("fitted_on", None)
    builder = _MetricBuilder(folder=folder, where=where, trust=Trust.of(trust_code), made=made)
    try:
        metric = builder.build(table)
    except UntrustedCode:
        raise  # its message already names the file
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if isinstance(fitted_on, dict):
        metric = replace(metric, _fitted_on=fitted_on)
    return replace(metric, _file_name=file_name) if file_name else metric


def can_be_stored(metric: Metric) -> bool:
    """Return whether a name and settings are enough to make this metric again.

    They are not for a Python function, a class that is local to a function, or an object that holds
    more than its parameters.
    """
    for component in component_metrics(metric):
        name = loadable_name(type(component))
        if name in METRICS.built_in:
            continue
        if "<locals>" in name or _holds_more_than_parameters(component):
            return False
    return True


def check_no_secret(metric: Metric) -> None:
    """Raise InputError if an external metric's command spells out a secret, such as an API key.

    Call this before storing a metric, since the command is stored and shown in its signature.
    """
    for component in component_metrics(metric):
        if loadable_name(type(component)) != _EXTERNAL:
            continue
        # `only_sure` passes over values that merely look random, or have an ambiguous name.
        redactor = Redactor(only_sure=True)
        redactor.redact("", component.parameters()["command"].default)
        # The redactor proposes an environment variable for each secret that it finds.
        variable = next(iter(redactor.secrets), None)
        if variable:
            raise InputError(
                "the external metric's command holds a key, which would be stored and shown in"
                f" reports; write {{env:{variable}}} in its place, and set {variable} in the"
                " environment"
            )


def runs_user_code(metric: Metric) -> bool:
    """Return whether a metric is, or blends, an external metric or a plug-in.

    Once stored, such a metric can be made again only if the user trusts its code.
    """
    names = (loadable_name(type(component)) for component in component_metrics(metric))
    return any(map(_needs_trust, names))


def describe_metric(metric: Metric, folder: Path | None) -> dict[str, Any]:
    """Return a metric's name and settings as data, with paths relative to `folder` if it is given.

    Unlike `metric_to_data`, this does not check that they are enough to make the metric again.
    """
    if folder is not None:
        folder = folder.resolve()
    if isinstance(metric, Blend):
        members = [_describe_member(member, folder) for member in metric.members]
        return {"metric": metric.name, "members": members}

    # Defaults are written too, so that a later release's defaults cannot change the metric.
    settings = {}
    resources = {}
    for name, parameter in metric.parameters().items():
        if parameter.default is None:
            continue
        settings[name] = parameter.default
        if parameter.kind is Path:
            settings[name] = _relative_path(_absolute_path(Path(parameter.default)), folder)
            resource = _describe_resource(parameter, folder)
            if resource:
                resources[name] = resource

    data = {
        "metric": loadable_name(type(metric)),
        "revision": metric.revision,
        "settings": settings,
    }
    if resources:
        data["resources"] = resources
    module_folder = _module_folder(metric)
    if module_folder is not None:
        data["module_folder"] = _relative_path(module_folder, folder)
    return data


def _needs_trust(name: str) -> bool:
    """Return whether the metric of this name runs the user's code: it is a plug-in or external."""
    return built_in_name(name) in (None, _EXTERNAL)


def _holds_more_than_parameters(metric: Metric) -> bool:
    """Return whether some field of the metric is not a `param`, and differs from its default.

    Such a field would be lost in storage. Fields that are not compared, or not passed to the
    constructor, are ignored.
    """
    for field in dataclasses.fields(metric):
        if "param" in field.metadata or not field.compare or not field.init:
            continue
        if field.default_factory is dataclasses.MISSING:
            default = field.default
        else:
            default = field.default_factory()
        value = getattr(metric, field.name)
        # Compare by `repr`, since `==` on arrays has no truth value.
        if type(value) is not type(default) or repr(value) != repr(default):
            return True
    return False


def _describe_member(member: Member, folder: Path | None) -> dict[str, Any]:
    """Return the data of a blend's member: its metric's, with its weight and scale added."""
    table = describe_metric(member.metric, folder)
    for name, parameter in member.parameters().items():
        if parameter.default is not None:
            table[name] = parameter.default
    return table


def _describe_resource(parameter: Param, folder: Path | None) -> dict[str, str]:
    """Return the entry in `resources` for a parameter that holds a path. It may be empty."""
    path = _absolute_path(Path(parameter.default))
    resource = {}
    if parameter.signed:  # its content can change the scores
        resource["digest"] = file_digest(path)
    if folder is not None and not path.is_relative_to(folder):
        # A resource outside the folder may move with it, or stay behind.
        resource["also_at"] = path.as_posix()
    return resource


def _module_folder(metric: Metric) -> Path | None:
    """Return the folder from which a `module:Class` plug-in is imported; None for other metrics."""
    files = source_files(type(metric))
    if not files or ":" not in loadable_name(type(metric)):
        return None
    module_file = files[0]
    # The module `a.b.c` is the file `a/b/c.py`, so go up one folder for each dot.
    package_depth = type(metric).__module__.count(".")
    if module_file.name == "__init__.py":
        package_depth += 1
    return module_file.resolve().parents[package_depth]


def _absolute_path(path: Path) -> Path:
    """Resolve a path, but keep a final symbolic link, which is what moves with the folder."""
    if path.is_symlink():
        return path.parent.resolve() / path.name
    return path.resolve()


def _relative_path(path: Path, folder: Path | None) -> str:
    """Return an absolute path as text with forward slashes, relative to `folder` if possible."""
    if folder is None or path.drive != folder.drive:
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


@dataclass(frozen=True)
class _MetricBuilder:
    """Makes a metric from its stored table. `metric_from_data` explains the fields."""

    folder: Path
    where: object
    trust: Trust
    made: str

    def build(self, table: Mapping[str, Any]) -> Metric:
        """Return the table's metric, with a notice if it or its files have changed since."""
        _check_keys(table)
        name = table["metric"]
        if name == Blend.name:
            return self._build_blend(table.get("members", []))

        settings = dict(table.get("settings", {}))
        for key, resource in table.get("resources", {}).items():
            if isinstance(resource, dict) and isinstance(settings.get(key), str):
                settings[key] = self._locate_resource(settings[key], resource)

        if _needs_trust(name) and not self.trust.allows_all_code:
            metric = self._build_if_user_named_it(name, settings)
        else:
            self._import_plugin(name, table.get("module_folder"))
            metric = create_metric(name, settings, self.folder)
        if table.get("revision", metric.revision) != metric.revision:
            self._notice_change(f"{metric.name} has been revised")
        return metric

    def _build_blend(self, tables: list[Any]) -> Blend:
        """Return a blend. Each table has a metric's keys, and its member's weight and scale."""
        if not tables or not all(isinstance(table, dict) for table in tables):
            raise InputError("a blend needs one or more [[members]] tables")
        member_keys = Member.declared()
        members = []
        for table in tables:
            member_values = {key: value for key, value in table.items() if key in member_keys}
            metric_table = {key: value for key, value in table.items() if key not in member_keys}
            members.append(Member(self.build(metric_table), **member_values))
        return Blend(tuple(members))

    def _build_if_user_named_it(self, name: str, settings: Mapping[str, Any]) -> Metric:
        """Make a metric that runs code. Raise UntrustedCode unless the user named the same code.

        The user names code by giving the same metric themselves, as with `-m`. `self.trust` holds
        those metrics.
        """
        if built_in_name(name) == _EXTERNAL:
            metric = create_metric(name, settings, self.folder)  # this runs nothing yet
            code = _describe_external_code(metric)
        else:
            code = f"the plug-in {name!r}"
            named_class = self.trust.named_class(name)
            if named_class is None:
                if ":" not in name and name not in METRICS.targets():
                    raise unknown_name_error("metric", name, METRICS.targets())
                raise UntrustedCode(self.where, code)
            metric = named_class.create(settings, self.folder)
        if not self.trust.allows(metric):
            raise UntrustedCode(self.where, code)
        return metric

    def _import_plugin(self, name: str, module_folder: str | None) -> None:
        """Import the module of a `module:Class` name. For any other name, do nothing.

        It is looked for beside the data, then in `module_folder`, then in the current folder.
        """
        if ":" not in name:
            return
        folders = [self.folder]
        if module_folder is not None:
            folders.append(self.folder / module_folder)
        for folder in folders:
            try:
                METRICS.find(name, folder)  # this imports the module
            except InputError:
                continue
            return
        METRICS.find(name)  # this raises InputError if the last attempt fails too

    def _locate_resource(self, stored_path: str, resource: Mapping[str, Any]) -> str:
        """Return whichever of a resource's stored paths exists, or raise InputError.

        `resource` is its entry in `resources`. A notice says if its content has changed.
        """
        paths = [stored_path]
        if "also_at" in resource:
            paths.append(str(resource["also_at"]))
        existing = next((path for path in paths if (self.folder / path).exists()), None)
        if existing is None:
            missing = self.folder / stored_path
            raise InputError(
                f"cannot find {missing}, which it was {self.made} with; move the two together"
            )
        if "digest" in resource and file_digest(self.folder / existing) != resource["digest"]:
            self._notice_change(f"{existing} has changed")
        return existing

    def _notice_change(self, change: str) -> None:
        """Tell the user of something that has changed since the metric was stored or fitted."""
        advice = "; consider fitting it again" if self.made == "fitted" else ""
        notice(f"{self.where}: {change} since this was {self.made}{advice}")


def _check_keys(table: Mapping[str, Any]) -> None:
    """Raise InputError if a table names no metric, or has an unknown key or a wrong type."""
    if "metric" not in table:
        raise InputError("it names no metric")
    expected: Mapping[str, type] = _BLEND_KEYS if table["metric"] == Blend.name else _METRIC_KEYS
    for key, value in table.items():
        if key not in expected:
            raise unknown_name_error("key", key, expected)
        if not isinstance(value, expected[key]):
            raise InputError(f"{key} cannot be {value!r}")


def _describe_external_code(metric: Metric) -> str:
    """Return what an external metric would run, in words for a message.

    The code is quoted with `repr`, so that no control character can hide part of it.
    """
    parameters = metric.parameters()
    command = parameters["command"].default
    function = parameters["function"].default
    descriptions = []
    if command is not None:
        descriptions.append(f"the command {shlex.join(map(format_value, command))!r}")
    if function is not None:
        descriptions.append(f"the function {function!r}")
    return " and ".join(descriptions) or "an external metric"

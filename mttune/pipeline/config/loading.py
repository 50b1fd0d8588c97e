"""Loading what a config names: data, metrics and the system."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mttune.corpus.loading import load_test_set
from mttune.corpus.params_file import ParamsFile
from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.registry import create_metric
from mttune.metrics.specs import load_metric
from mttune.params import Values
from mttune.pipeline.config.keys import Config, DataConfig, Origin, read_options
from mttune.pipeline.config.parameters import (
    Parameters,
    resolve_parameters,
    starting_at_first,
    stored_values,
)
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.migration.fingerprints import earlier_fingerprint, earlier_model_keys
from mttune.support.credentials import Redactor, from_environment, secret_parameters
from mttune.support.files import PathLike, text_digest
from mttune.systems.base import System
from mttune.systems.function import Function
from mttune.systems.registry import SYSTEMS

NBEST = "nbest"
BLANK_LINES = "blank_lines"

_DOCUMENTS = "needs_documents"
_VERSION = "version"


def load_data(
    data: DataConfig,
    part: str,
    config: Config,
    origin: Origin,
    in_memory: Mapping[str, Any],
    needs_references: bool,
) -> Corpus:
    """The tuning or the test set. `in_memory` holds what a caller gave in place of files, by the config's keys."""
    references = in_memory.get(
        f"{part}.references", [origin.path(name) for name in data.references] or None
    )
    source, docs = (
        in_memory.get(f"{part}.{key}", name and origin.path(name))
        for key, name in [("source", data.source), ("docs", data.docs)]
    )
    if references is None and source is None:
        flag = "-r" if part == "tune" else "--test-ref"
        raise origin.error(
            (part,),
            f"the {part} set needs references ({flag}), or a source for a metric without them",
        )
    options, learns = read_options(config), config.corrections is not None
    return load_test_set(
        {},
        references,
        source,
        docs,
        options,
        wants_references=needs_references,
        with_context=learns,
    ).corpus


def configured_metric(
    spec: str | Mapping[str, Any], keys: tuple[str, ...], origin: Origin
) -> Metric:
    """A metric from a spec, or from a table of its name and settings."""
    try:
        if isinstance(spec, str):
            return load_metric(spec, origin.folder, trust_code=origin.trust)
        settings = dict(spec)
        if not isinstance(name := settings.pop("name", None), str):
            raise InputError("a metric's table needs a name")
        return create_metric(name, settings, origin.folder)
    except InputError as error:
        raise origin.error(keys, error) from None


def is_pool(config: Config, origin: Origin) -> bool:
    """Return whether the config's system is a pool of fixed n-best lists, which decodes nothing and is no `System`."""
    return _kind(config, origin) == NBEST


def find_system_class(config: Config, origin: Origin) -> type[System] | None:
    """Return the class of the config's system, which declares what it can do. A pool has none."""
    if is_pool(config, origin):
        return None
    kind = _kind(config, origin)
    try:
        return SYSTEMS.find(kind, origin.folder.absolute())
    except InputError as error:
        raise origin.error(("system",), f"[system]: {error}") from None


def check_cap(config: Config, origin: Origin, system_class: type[System] | None) -> None:
    """Refuse a cap that the system could not keep, since it does not count what it uses."""
    has_cap = config.search.max_requests or config.search.max_tokens
    if has_cap and not (system_class and system_class.is_metered):
        cause = "a cap on requests or tokens is for the http system, which counts them; a search has trials and seconds"
        raise origin.error(("search",), cause)


def _kind(config: Config, origin: Origin) -> str:
    """Return the kind that the config names or implies, once it is known to exist."""
    implied = None
    if "function" in config.system:
        implied = Function.name
    elif config.tune.nbest:
        implied = NBEST
    kind = config.system.get("kind", implied)
    built_in = [NBEST, *SYSTEMS.built_in]
    if not isinstance(kind, str):
        advice = f"give n-best lists (--nbest), or a config whose [system] has a kind: {', '.join(built_in)}"
        raise origin.error(("system",), advice)
    if ":" not in kind and kind not in built_in and kind not in SYSTEMS.targets():
        raise origin.error(
            ("system", "kind"), unknown("system kind", kind, [NBEST, *SYSTEMS.targets()])
        )
    return kind


@dataclass(frozen=True)
class LiveSystem:
    """A system that decodes."""

    system: System = field(repr=False)  # with its secrets
    parameters: Parameters
    fingerprint: str
    earlier_fingerprint: str  # as earlier releases computed it
    stored_table: dict[
        str, Any
    ]  # its [system] table as a run stores it: with defaults, and without secrets
    secrets: list[str] = field(repr=False)  # to be kept out of messages, which a run may store
    batching: Batching
    # What a probe may change about the batching: nothing that the config declares.
    may_need_documents: bool = False
    may_need_blank_lines: bool = False
    sends_text_whole: bool = (
        False  # in one call and with its repeats, in case the system uses context
    )
    has_version: bool = False  # the user says when the system changes
    # Once the cache has been checked: its key there, and the fields that were added to its class after that was made.
    edition: str = ""
    newer_defaults: Values = field(default_factory=dict)
    has_earlier_keys: bool = (
        False  # an earlier release made that edition, and named the models trained in it
    )

    @property
    def needs_probing(self) -> bool:
        return self.batching == Batching() and (
            self.may_need_documents or self.may_need_blank_lines
        )

    def allows(self, batching: Batching) -> bool:
        """Return whether this batching agrees with the config, as one that an earlier probe chose may not."""
        documents_agree = self.may_need_documents or batching.documents == self.batching.documents
        blank_lines_agree = (
            self.may_need_blank_lines or batching.blank_lines == self.batching.blank_lines
        )
        return documents_agree and blank_lines_agree

    def with_model(self, system: System) -> "LiveSystem":
        """Return this system with other weights, which have their own place in the cache."""
        if self.has_earlier_keys:
            fingerprint, edition = earlier_model_keys(system, self.fingerprint, self.edition)
        else:
            fingerprint = system.fingerprint()
            edition = text_digest([fingerprint, self.edition])
        return replace(self, system=system, fingerprint=fingerprint, edition=edition)

    def apart_from(self, tuning: Corpus | None, test: Corpus | None) -> "LiveSystem":
        """Return this system with no examples that give away the post-edits of these sets."""
        return replace(self, system=self.system.apart_from(tuning, test))

    def values(self, stored: ParamsFile, params: PathLike | Values | None) -> dict[str, Any]:
        """Return `stored_values`, with the sparse weights that only decoding revealed."""
        others = (name for name in stored.params if name not in self.parameters.declared)
        sparse = {
            name: weight
            for name in others
            if (weight := self.system.sparse_weight(name)) is not None
        }
        return stored_values(self.parameters.with_weights(sparse), stored, params)


def load_system(config: Config, origin: Origin) -> LiveSystem:
    """Create the config's system, and check it and its parameters without decoding."""
    as_written = _configured_system(config, origin)
    system, secrets = _with_secrets(as_written, origin)
    parameters = _checked_parameters(system, config, origin)

    needs_documents = _switch(config, origin, _DOCUMENTS) or system.needs_documents
    # A command adds its own blank lines, and has the setting in its fingerprint.
    blank_lines = BLANK_LINES not in system.declared() and _switch(config, origin, BLANK_LINES)
    identity = [str(config.system.get(_VERSION, ""))]
    if needs_documents:
        identity.append(_DOCUMENTS)
    if blank_lines:
        identity.append(BLANK_LINES)

    # A probe makes up its own batches, for which there are no drafts.
    can_be_probed = _can_be_probed(type(system)) and not system.takes_draft
    may_need_blank_lines = can_be_probed and BLANK_LINES not in config.system
    if may_need_blank_lines:
        blank_lines = system.ignores_line_ends

    stored_table = config.system | as_written.storable_settings()
    if BLANK_LINES not in config.system:  # written out, its default would override the probe
        stored_table.pop(BLANK_LINES, None)
    return LiveSystem(
        system,
        parameters,
        fingerprint=text_digest([as_written.fingerprint(), *identity]),
        earlier_fingerprint=text_digest([earlier_fingerprint(system), *identity]),
        stored_table=stored_table,
        secrets=secrets,
        batching=Batching(needs_documents, blank_lines),
        may_need_documents=can_be_probed
        and not needs_documents
        and _DOCUMENTS not in config.system,
        may_need_blank_lines=may_need_blank_lines,
        has_version=_VERSION in config.system,
    )


def _with_secrets(system: System, origin: Origin) -> tuple[System, list[str]]:
    """Return the system with each `{env:NAME}` filled in, and all the secrets that it then holds."""
    settings = {name: getattr(system, name) for name in system.declared()}
    try:
        filled, from_variables = from_environment(settings)
    except InputError as error:
        raise origin.error(("system",), error) from None
    secrets = [*system.secrets_by_variable().values(), *from_variables]
    return system.with_values(filled) if from_variables else system, secrets


def _checked_parameters(system: System, config: Config, origin: Origin) -> Parameters:
    """Lay [params] over what the system declares, and let the system check their starting values."""
    entries = config.params
    if not system.starts_at_defaults:
        entries = entries | {
            name: starting_at_first(entries[name]) for name in system.tunable().keys() & entries
        }
    parameters = resolve_parameters(
        entries, system.tunable(), system.weights(), system.accepts_any_parameter, origin
    )
    try:
        system.check(parameters.start)
    except InputError as error:
        raise origin.error(("system",), error) from None
    return parameters


def check_no_secret_parameter(live: LiveSystem, origin: Origin) -> None:
    """Refuse a key in [params], since a run writes its parameters into most of its files."""
    for name in secret_parameters(live.parameters.start):
        advice = "export it for the system to read, or write {env:NAME} in its place in [system]"
        raise origin.error(
            ("params", name), f"{name} looks like a secret, and parameters are saved; {advice}"
        )


def _switch(config: Config, origin: Origin, name: str) -> bool:
    value = config.system.get(name, False)
    if not isinstance(value, bool):
        raise origin.error(("system", name), f"{name} should be true or false, not {value!r}")
    return value


def _can_be_probed(system_class: type[System]) -> bool:
    """Return whether segments may affect one another in a system that costs nothing to call."""
    return not (system_class.decodes_segments_apart or system_class.is_metered)


def _configured_system(config: Config, origin: Origin) -> System:
    """Create the system from its table, and pass on what it needs from the rest of the config."""
    function = config.system.get("function")
    system = (
        Function(_name_of(function), given=function)
        if callable(function)
        else _create(config, origin)
    )
    system = system.in_config(read_options(config), config.params.keys())
    if config.search.check_start:
        for name, doubt in system.doubtful_settings().items():
            raise origin.error(
                ("system", name),
                f"{doubt}. To go on regardless, set check_start = false in [search]",
            )
    return system


def _create(config: Config, origin: Origin) -> System:
    system_class = find_system_class(config, origin)
    if system_class is None:
        raise origin.error(
            ("system",), "n-best lists cannot translate new text; give a system that decodes"
        )
    settings = {
        key: value
        for key, value in config.system.items()
        if key not in ("kind", _VERSION, _DOCUMENTS)
    }
    if _can_be_probed(system_class) and BLANK_LINES not in system_class.declared():
        settings.pop(BLANK_LINES, None)
    try:
        return system_class.create(settings, origin.folder.absolute())
    except InputError as error:
        raise origin.error(("system", *_mentioned(settings, error)), f"[system]: {error}") from None


def system_table_digest(config: Config) -> str:
    """Hash [system] as it is written. Unlike the fingerprint, this stays the same when a model's file changes."""
    table = {
        key: _name_of(value) if callable(value) else value for key, value in config.system.items()
    }
    table = Redactor(only_sure=True).redact("", table)
    return text_digest([json.dumps([table, config.lang], sort_keys=True, default=str)])


def _name_of(function: object) -> str:
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', 'function')}"


def load_tuned_system(
    config: Config, origin: Origin, stored: ParamsFile, params: PathLike | Values | None
) -> LiveSystem:
    """Load the system with the fine-tuned model, if one goes with the parameters that were read from `params`."""
    if not stored.fine_tune or isinstance(params, Mapping | None):
        return load_system(config, origin)
    folder = (Path(params) if Path(params).is_dir() else Path(params).parent) / str(
        stored.fine_tune.get("model")
    )
    system_class = find_system_class(config, origin)
    if not (system_class and system_class.can_be_trained):
        raise origin.error(
            ("system", "kind"), f'{params} has a fine-tuned model, which needs kind = "huggingface"'
        )
    if system_class.digest_of_model(folder) != stored.fine_tune.get("digest"):
        raise InputError(
            f"{params} goes with the model in {folder}, and that is missing or has been changed"
        )
    return load_system(
        config.model_copy(update={"system": config.system | {"model": folder.absolute()}}), origin
    )


def _mentioned(settings: Mapping[str, Any], error: InputError) -> list[str]:
    cause = str(error)
    return [
        key
        for key in settings
        if cause.startswith((f"{key} ", f"unknown setting {key!r}", f"unknown {key} "))
    ]

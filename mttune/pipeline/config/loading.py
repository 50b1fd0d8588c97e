"""Loading what a config names: data, metrics and the system."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from mttune.pipeline.config.parameters import Parameters, resolve_parameters, starting_at_first, stored_values
from mttune.pipeline.decoding.batching import Batching
from mttune.support.files import PathLike, text_digest
from mttune.systems.base import System
from mttune.systems.command import Command, sparse_weight
from mttune.systems.ctranslate import BeamSearch
from mttune.systems.function import Function
from mttune.systems.huggingface import HuggingFace
from mttune.systems.registry import SYSTEMS, create_system
from mttune.systems.service import Service

NBEST = "nbest"
BLANK_LINES = "blank_lines"

_DOCUMENTS = "needs_documents"
_VERSION = "version"


def load_data(
    data: DataConfig, part: str, config: Config, origin: Origin, in_memory: Mapping[str, Any], needs_references: bool
) -> Corpus:
    """The tuning or the test set. `in_memory` holds what a caller gave in place of files, by the config's keys."""
    references = in_memory.get(f"{part}.references", [origin.path(name) for name in data.references] or None)
    source, docs = (
        in_memory.get(f"{part}.{key}", name and origin.path(name))
        for key, name in [("source", data.source), ("docs", data.docs)]
    )
    if references is None and source is None:
        flag = "-r" if part == "tune" else "--test-ref"
        raise origin.error((part,), f"the {part} set needs references ({flag}), or a source for a metric without them")
    options, learns = read_options(config), config.corrections is not None
    return load_test_set(
        {}, references, source, docs, options, wants_references=needs_references, with_context=learns
    ).corpus


def configured_metric(spec: str | Mapping[str, Any], keys: tuple[str, ...], origin: Origin) -> Metric:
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


def system_kind(config: Config, origin: Origin) -> str:
    kind = config.system.get("kind", "python" if "function" in config.system else NBEST if config.tune.nbest else None)
    if not isinstance(kind, str):
        kinds = ", ".join([NBEST, *SYSTEMS.built_in])
        raise origin.error(("system",), f"give n-best lists (--nbest), or a config whose [system] has a kind: {kinds}")
    if ":" not in kind and kind != NBEST and kind not in SYSTEMS.built_in and kind not in SYSTEMS.targets():
        raise origin.error(("system", "kind"), unknown("system kind", kind, [NBEST, *SYSTEMS.targets()]))
    return kind


@dataclass(frozen=True)
class LiveSystem:
    """A system that decodes."""

    system: System
    parameters: Parameters
    fingerprint: str
    batching: Batching
    # What a probe may change about the batching: nothing that the config declares.
    may_need_documents: bool = False
    may_need_blank_lines: bool = False
    has_version: bool = False  # the user says when the system changes
    edition: str = ""  # its key in the cache, once that has been checked

    @property
    def needs_probing(self) -> bool:
        return self.batching == Batching() and (self.may_need_documents or self.may_need_blank_lines)

    def allows(self, batching: Batching) -> bool:
        """Return whether this batching agrees with the config, as one that an earlier probe chose may not."""
        documents_agree = self.may_need_documents or batching.documents == self.batching.documents
        blank_lines_agree = self.may_need_blank_lines or batching.blank_lines == self.batching.blank_lines
        return documents_agree and blank_lines_agree

    def with_model(self, system: System) -> "LiveSystem":
        """Return this system with other weights, which have their own place in the cache."""
        fingerprint = system.fingerprint()
        # Releases up to 0.3 cached each model under its fingerprint alone.
        edition = fingerprint if self.edition == self.fingerprint else text_digest([fingerprint, self.edition])
        return replace(self, system=system, fingerprint=fingerprint, edition=edition)

    def apart_from(self, tuning: Corpus | None, test: Corpus | None) -> "LiveSystem":
        """With no examples that give away the post-edits of these sets."""
        return replace(self, system=self.system.apart_from(tuning, test)) if isinstance(self.system, Service) else self

    def values(self, stored: ParamsFile, params: PathLike | Values | None) -> dict[str, Any]:
        """`stored_values`, with the sparse weights that only decoding revealed."""
        others = (name for name in stored.params if name not in self.parameters.declared)
        sparse = {name: weight for name in others if (weight := sparse_weight(self.system, name)) is not None}
        return stored_values(self.parameters.with_weights(sparse), stored, params)


def load_system(config: Config, origin: Origin) -> LiveSystem:
    """Create the config's system, and check it and its parameters without decoding."""
    system = _configured_system(config, origin)
    entries = config.params
    if isinstance(system, Service):
        entries = entries | {name: starting_at_first(entries[name]) for name in system.tunable().keys() & entries}
    parameters = resolve_parameters(entries, system.tunable(), system.weights(), system.accepts_any_parameter, origin)
    try:
        system.check(parameters.start)
    except InputError as error:
        raise origin.error(("system",), error) from None

    needs_documents = _switch(config, origin, _DOCUMENTS) or system.needs_documents
    identity = [system.fingerprint(), str(config.system.get(_VERSION, ""))]
    if needs_documents:
        identity.append(_DOCUMENTS)
    # A command adds its own blank lines, and has the setting in its fingerprint.
    blank_lines = BLANK_LINES not in system.declared() and _switch(config, origin, BLANK_LINES)
    if blank_lines:
        identity.append(BLANK_LINES)
    can_be_probed = _can_be_probed(type(system))
    may_need_blank_lines = can_be_probed and BLANK_LINES not in config.system
    if may_need_blank_lines and isinstance(system, Command):
        blank_lines = system.ignores_line_ends
    return LiveSystem(
        system,
        parameters,
        text_digest(identity),
        Batching(needs_documents, blank_lines),
        may_need_documents=can_be_probed and not needs_documents and _DOCUMENTS not in config.system,
        may_need_blank_lines=may_need_blank_lines,
        has_version=_VERSION in config.system,
    )


def _switch(config: Config, origin: Origin, name: str) -> bool:
    value = config.system.get(name, False)
    if not isinstance(value, bool):
        raise origin.error(("system", name), f"{name} should be true or false, not {value!r}")
    return value


def _can_be_probed(kind: type[System]) -> bool:
    """Return whether segments may affect one another in a system that costs nothing to call."""
    return not (kind.decodes_segments_apart or issubclass(kind, Service))


def _configured_system(config: Config, origin: Origin) -> System:
    """Create the system from its table, and pass on what it needs from the rest of the config."""
    settings = {key: value for key, value in config.system.items() if key not in ("kind", _VERSION, _DOCUMENTS)}
    try:
        if callable(function := settings.get("function")):
            system: System = Function(_name_of(function), given=function)
        else:
            kind = system_kind(config, origin)
            system_class = SYSTEMS.find(kind, origin.folder.absolute())
            if _can_be_probed(system_class) and BLANK_LINES not in system_class.declared():
                settings.pop(BLANK_LINES, None)
            system = create_system(kind, settings, origin.folder.absolute())
    except InputError as error:
        raise origin.error(("system", *_mentioned(settings, error)), f"[system]: {error}") from None
    if isinstance(system, Service):
        system = replace(system, reading=read_options(config))
    if isinstance(system, BeamSearch) and "max_decoding_length" in config.params:
        system = replace(system, has_fixed_limit=True)
    if isinstance(system, HuggingFace):
        system = replace(system, target_lang=system.target_lang or config.lang)
        if config.search.check_start and (fault := system.prefix_fault()):
            advice = "To go on regardless, set check_start = false in [search]"
            raise origin.error(("system", "prefix"), f"{fault}. {advice}")
    return system


def system_table_digest(config: Config) -> str:
    """Hash [system] as it is written. Unlike the fingerprint, this stays the same when a model's file changes."""
    table = {key: _name_of(value) if callable(value) else value for key, value in config.system.items()}
    return text_digest([json.dumps([table, config.lang], sort_keys=True, default=str)])


def _name_of(function: object) -> str:
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', 'function')}"


def load_tuned_system(
    config: Config, origin: Origin, stored: ParamsFile, params: PathLike | Values | None
) -> LiveSystem:
    """With the fine-tuned model, if one goes with the parameters that were read from `params`."""
    if not stored.fine_tune or isinstance(params, Mapping | None):
        return load_system(config, origin)
    folder = (Path(params) if Path(params).is_dir() else Path(params).parent) / str(stored.fine_tune.get("model"))
    if system_kind(config, origin) != HuggingFace.name:
        raise origin.error(("system", "kind"), f'{params} has a fine-tuned model, which needs kind = "huggingface"')
    if HuggingFace(model=str(folder)).digest != stored.fine_tune.get("digest"):
        raise InputError(f"{params} goes with the model in {folder}, and that is missing or has been changed")
    return load_system(config.model_copy(update={"system": config.system | {"model": folder.absolute()}}), origin)


def _mentioned(settings: Mapping[str, Any], error: InputError) -> list[str]:
    cause = str(error)
    return [key for key in settings if cause.startswith((f"{key} ", f"unknown setting {key!r}", f"unknown {key} "))]

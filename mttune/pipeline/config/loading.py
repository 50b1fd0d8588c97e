"""Loading what a config names: its data sets, its metrics and its system.

A loaded system is a `LiveSystem`: the `System` itself, with its parameters and with what the
translation cache needs to know of it. The kind `nbest` is different. It is a *pool* of fixed n-best
lists, which decodes nothing, and `nbest_lists.py` loads it.

`origin.error(keys, cause)` makes an error that names the line of those keys in the config's file.

A *probe* decodes a few segments, to see whether those in one call affect one another. If they do,
it changes the *batching*: each call gets a whole document, or a blank line follows each segment. A
cache *namespace* holds the translations that a system made while it behaved in one way. A system
that *takes drafts* corrects an existing translation, and a *metered* one is paid for by use.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mttune.corpus.loading import load_test_set
from mttune.corpus.params_file import ParamsFile
from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric
from mttune.metrics.registry import create_metric
from mttune.metrics.specs import load_metric
from mttune.params import Values
from mttune.pipeline.config.keys import Config, DataConfig, read_options
from mttune.pipeline.config.parameters import (
    Parameters,
    resolve_parameters,
    stored_values,
    with_default_as_start,
    with_first_value_as_start,
)
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.migration.fingerprints import earlier_fingerprint, earlier_model_keys
from mttune.support.credentials import Redactor, fill_from_environment, secret_parameters
from mttune.support.files import PathLike, text_digest
from mttune.systems.base import System
from mttune.systems.function import Function
from mttune.systems.registry import SYSTEMS

NBEST = "nbest"  # the kind of a pool

# Keys of [system] that any kind of system may have.
_BLANK_LINES = "blank_lines"
_NEEDS_DOCUMENTS = "needs_documents"
_VERSION = "version"


def load_data(
    data: DataConfig,
    part: str,
    config: Config,
    origin: ConfigOrigin,
    in_memory: Mapping[str, Any],
    needs_references: bool,
) -> Corpus:
    """Load the data set of one of the config's tables. `part` names it, as "tune" or "test".

    `in_memory` has any text that a caller gave in place of files, under keys such as "tune.source".
    With `needs_references`, references that are not given are looked for in the other files.
    """
    reference_files = [origin.path(name) for name in data.references]
    source_file = data.source and origin.path(data.source)
    docs_file = data.docs and origin.path(data.docs)
    references = in_memory.get(f"{part}.references", reference_files or None)
    source = in_memory.get(f"{part}.source", source_file)
    docs = in_memory.get(f"{part}.docs", docs_file)
    if references is None and source is None:
        flag = "-r" if part == "tune" else "--test-ref"
        raise origin.error(
            (part,),
            f"the {part} set needs references ({flag}), or a source for a metric without them",
        )
    loaded = load_test_set(
        outputs={},
        references=references,
        sources=source,
        docs=docs,
        options=read_options(config),
        wants_references=needs_references,
        # Corrections also use each post-edit's editor, time, engine and document.
        with_context=config.corrections is not None,
    )
    return loaded.corpus


def load_config_metric(
    spec: str | Mapping[str, Any], keys: tuple[str, ...], origin: ConfigOrigin
) -> Metric:
    """Return the metric for a spec such as "bleu:tokenize=none", or a table of name and settings.

    `keys` say where the config has it, for an error.
    """
    try:
        if isinstance(spec, str):
            return load_metric(spec, origin.folder, trust_code=origin.trust)
        settings = dict(spec)
        name = settings.pop("name", None)
        if not isinstance(name, str):
            raise InputError("a metric's table needs a name")
        return create_metric(name, settings, origin.folder)
    except InputError as error:
        raise origin.error(keys, error) from None


def is_pool(config: Config, origin: ConfigOrigin) -> bool:
    """Return whether the config's system is a pool of fixed n-best lists, and so no `System`."""
    return _kind(config, origin) == NBEST


def find_system_class(config: Config, origin: ConfigOrigin) -> type[System] | None:
    """Return the class of the config's system, importing it if need be, or None for a pool."""
    if is_pool(config, origin):
        return None
    kind = _kind(config, origin)
    try:
        return SYSTEMS.find(kind, origin.folder.absolute())
    except InputError as error:
        raise origin.error(("system",), f"[system]: {error}") from None


def check_cap(config: Config, origin: ConfigOrigin, system_class: type[System] | None) -> None:
    """Raise InputError if the config caps requests or tokens, and the system counts neither."""
    has_cap = config.search.max_requests or config.search.max_tokens
    counts_usage = system_class is not None and system_class.is_metered
    if has_cap and not counts_usage:
        raise origin.error(
            ("search",),
            "a cap on requests or tokens is for the http system, which counts them;"
            " limit other searches with trials or seconds",
        )


def _kind(config: Config, origin: ConfigOrigin) -> str:
    """Return the kind of system that the config names or implies. Raise InputError if unknown."""
    implied = None
    if "function" in config.system:
        implied = Function.name
    elif config.tune.nbest:
        implied = NBEST
    kind = config.system.get("kind", implied)

    built_in = [NBEST, *SYSTEMS.built_in]
    if not isinstance(kind, str):
        raise origin.error(
            ("system",),
            "give n-best lists (--nbest), or a config whose [system] has a kind:"
            f" {', '.join(built_in)}",
        )
    is_import_path = ":" in kind  # as in module:Class
    if not is_import_path and kind not in built_in and kind not in SYSTEMS.targets():
        known_kinds = [NBEST, *SYSTEMS.targets()]
        raise origin.error(("system", "kind"), unknown_name_error("system kind", kind, known_kinds))
    return kind


@dataclass(frozen=True)
class LiveSystem:
    """A system that decodes, with its parameters, its batching and its identity in the cache."""

    system: System = field(repr=False)  # with its secrets filled in
    parameters: Parameters
    fingerprint: str  # a hash of all the settings that can change a translation
    earlier_fingerprint: str  # the same hash, as earlier releases computed it
    # Its [system] table as a run stores it: with defaults, and without secrets.
    stored_table: dict[str, Any]
    secrets: list[str] = field(repr=False)  # to be kept out of messages, which a run may store
    has_version: bool  # the config has a `version`, by which the user says when the system changes

    batching: Batching
    # Which batching a probe of the system may turn on. It may not change what the config declares.
    may_need_documents: bool
    may_need_blank_lines: bool
    # Whether each text goes in one call, repeats included, in case the system uses context.
    sends_text_whole: bool = False

    # The rest is set once the cache has been validated (see `decoding/namespaces.py`).
    namespace: str = ""  # the key of the group of cached translations that it uses
    # The defaults of the tunable fields that its class has gained since that namespace was created.
    added_parameter_defaults: Values = field(default_factory=dict)
    has_earlier_keys: bool = False  # an earlier release created that namespace

    @property
    def needs_probing(self) -> bool:
        """Whether it has the default batching, and a probe could find that it needs another."""
        probe_may_change = self.may_need_documents or self.may_need_blank_lines
        return self.batching == Batching() and probe_may_change

    def allows(self, batching: Batching) -> bool:
        """Return whether a batching, such as an earlier probe's, agrees with the config."""
        documents_agree = self.may_need_documents or batching.documents == self.batching.documents
        blank_lines_agree = (
            self.may_need_blank_lines or batching.blank_lines == self.batching.blank_lines
        )
        return documents_agree and blank_lines_agree

    def with_model(self, system: System) -> "LiveSystem":
        """Return a copy that decodes with a fine-tuned `system`, in its own cache namespace."""
        if self.has_earlier_keys:
            fingerprint, namespace = earlier_model_keys(system, self.fingerprint, self.namespace)
        else:
            fingerprint = system.fingerprint()
            namespace = text_digest([fingerprint, self.namespace])
        return replace(self, system=system, fingerprint=fingerprint, namespace=namespace)

    def without_leaking_examples(self, tuning: Corpus | None, test: Corpus | None) -> "LiveSystem":
        """Return a copy whose few-shot examples cannot leak the post-edits of these two sets."""
        return replace(self, system=self.system.without_leaking_examples(tuning, test))

    def tuned_values(self, stored: ParamsFile, params: PathLike | Values | None) -> dict[str, Any]:
        """Return the values to decode with: the baseline's, overridden by those in `stored`.

        `params` is where `stored` was read from, for messages. It may have weights of sparse
        features, which the system does not declare. Raise InputError for a name or a value that the
        system does not accept.
        """
        sparse_weights = {}
        for name in stored.params:
            if name in self.parameters.declared:
                continue
            weight = self.system.sparse_weight(name)
            if weight is not None:
                sparse_weights[name] = weight
        return stored_values(self.parameters.with_weights(sparse_weights), stored, params)


def load_system(config: Config, origin: ConfigOrigin) -> LiveSystem:
    """Create the config's system, and check it and its parameters without decoding."""
    as_written = _configured_system(config, origin)  # with any {env:NAME} still in its settings
    system, secrets = _fill_in_secrets(as_written, origin)
    parameters = _checked_parameters(system, config, origin)

    needs_documents = _system_flag(config, origin, _NEEDS_DOCUMENTS) or system.needs_documents
    blank_lines = False
    # A class with its own `blank_lines`, such as a command, adds them and fingerprints that itself.
    if _BLANK_LINES not in system.declared():
        blank_lines = _system_flag(config, origin, _BLANK_LINES)

    # These change translations, but are not in the system's own fingerprint.
    fingerprint_extras = [str(config.system.get(_VERSION, ""))]
    if needs_documents:
        fingerprint_extras.append(_NEEDS_DOCUMENTS)
    if blank_lines:
        fingerprint_extras.append(_BLANK_LINES)

    # A probe makes up its own batches, for which there are no drafts.
    can_be_probed = _can_be_probed(type(system)) and not system.takes_draft
    are_documents_settled = needs_documents or _NEEDS_DOCUMENTS in config.system
    may_need_blank_lines = can_be_probed and _BLANK_LINES not in config.system
    if may_need_blank_lines:
        blank_lines = system.moves_words_across_lines

    stored_table = config.system | as_written.storable_settings()
    if _BLANK_LINES not in config.system:  # if its default were stored, it would turn the probe off
        stored_table.pop(_BLANK_LINES, None)
    return LiveSystem(
        system=system,
        parameters=parameters,
        fingerprint=text_digest([as_written.fingerprint(), *fingerprint_extras]),
        earlier_fingerprint=text_digest([earlier_fingerprint(system), *fingerprint_extras]),
        stored_table=stored_table,
        secrets=secrets,
        has_version=_VERSION in config.system,
        batching=Batching(documents=needs_documents, blank_lines=blank_lines),
        may_need_documents=can_be_probed and not are_documents_settled,
        may_need_blank_lines=may_need_blank_lines,
    )


def _fill_in_secrets(system: System, origin: ConfigOrigin) -> tuple[System, list[str]]:
    """Return the system with each `{env:NAME}` filled in, and all the secrets that it then has."""
    settings = {name: getattr(system, name) for name in system.declared()}
    try:
        filled_settings, environment_secrets = fill_from_environment(settings)
    except InputError as error:
        raise origin.error(("system",), error) from None
    secrets = [*system.secrets_by_variable().values(), *environment_secrets]
    if environment_secrets:
        system = system.with_values(filled_settings)
    return system, secrets


def _checked_parameters(system: System, config: Config, origin: ConfigOrigin) -> Parameters:
    """Apply [params] to what the system declares, and let it check the baseline's values."""
    entries = dict(config.params)
    # Its baseline has the first choice, or the low end, of each entry without a `start`.
    if not system.baseline_uses_defaults:
        for name in system.tunable().keys() & entries:
            entries[name] = with_first_value_as_start(entries[name])
    try:
        default_arguments = system.default_arguments()
    except InputError as error:
        raise origin.error(("system",), error) from None
    for name in default_arguments.keys() & entries:
        entries[name] = with_default_as_start(entries[name], default_arguments[name])

    parameters = resolve_parameters(
        entries, system.tunable(), system.weights(), system.accepts_any_parameter, origin
    )
    try:
        system.check(parameters.baseline)
    except InputError as error:
        raise origin.error(("system",), error) from None
    return parameters


def check_no_secret_parameter(live: LiveSystem, origin: ConfigOrigin) -> None:
    """Raise InputError if a parameter looks like a secret, since a run stores its parameters."""
    for name in secret_parameters(live.parameters.baseline):
        advice = "export it for the system to read, or write {env:NAME} in its place in [system]"
        raise origin.error(
            ("params", name), f"{name} looks like a secret, and parameters are saved; {advice}"
        )


def _system_flag(config: Config, origin: ConfigOrigin, name: str) -> bool:
    """Return a boolean key of [system], False by default. Raise InputError for another type."""
    value = config.system.get(name, False)
    if not isinstance(value, bool):
        raise origin.error(("system", name), f"{name} should be true or false, not {value!r}")
    return value


def _can_be_probed(system_class: type[System]) -> bool:
    """Return whether calls cost no money, and the segments in one might affect one another."""
    return not (system_class.decodes_segments_apart or system_class.is_metered)


def _configured_system(config: Config, origin: ConfigOrigin) -> System:
    """Create the system from [system], and tell it what it needs from the rest of the config.

    Raise InputError for a setting that will probably give no translation, unless `check_start` is
    off.
    """
    function = config.system.get("function")
    if callable(function):
        system: System = Function(_function_name(function), function_object=function)
    else:
        system = _create_from_table(config, origin)
    system = system.with_config(read_options(config), config.params.keys())
    if config.search.check_start:
        for name, doubt in system.doubtful_settings().items():
            raise origin.error(
                ("system", name),
                f"{doubt}. To go on regardless, set check_start = false in [search]",
            )
    return system


def _create_from_table(config: Config, origin: ConfigOrigin) -> System:
    """Create an instance of the system's class from those keys of [system] that are its own."""
    system_class = find_system_class(config, origin)
    if system_class is None:
        raise origin.error(
            ("system",), "n-best lists cannot translate new text; give a system that decodes"
        )
    general_keys = ("kind", _VERSION, _NEEDS_DOCUMENTS)
    settings = {key: value for key, value in config.system.items() if key not in general_keys}
    # For such a class, `load_system` reads `blank_lines`, and mttune adds the lines.
    if _can_be_probed(system_class) and _BLANK_LINES not in system_class.declared():
        settings.pop(_BLANK_LINES, None)
    try:
        return system_class.create(settings, origin.folder.absolute())
    except InputError as error:
        keys = ("system", *_keys_blamed_by(error, settings))
        raise origin.error(keys, f"[system]: {error}") from None


def _keys_blamed_by(error: InputError, settings: Mapping[str, Any]) -> list[str]:
    """Return the keys of `settings` that the error's message begins by naming.

    They let the error name its line. If there are none, it names the line of [system].
    """
    cause = str(error)
    return [
        key
        for key in settings
        if cause.startswith((f"{key} ", f"unknown setting {key!r}", f"unknown {key} "))
    ]


def system_table_digest(config: Config) -> str:
    """Return a hash of [system] as it is written, less its secrets, and of the target language.

    Unlike the fingerprint, this stays the same when a model's file changes.
    """
    table = {
        key: _function_name(value) if callable(value) else value
        for key, value in config.system.items()
    }
    # Only certain secrets are taken out. A value that just looks random may name a checkpoint.
    table = Redactor(only_sure=True).redact("", table)
    return text_digest([json.dumps([table, config.lang], sort_keys=True, default=str)])


def _function_name(function: object) -> str:
    """Return `module:name` for a callable, which may lack either."""
    module = getattr(function, "__module__", "")
    name = getattr(function, "__name__", "function")
    return f"{module}:{name}"


def load_tuned_system(
    config: Config, origin: ConfigOrigin, stored: ParamsFile, params: PathLike | Values | None
) -> LiveSystem:
    """Load the config's system, with the fine-tuned model if the tuned parameters name one.

    `stored` was read from `params`, a best.toml or its folder. Raise InputError if the model there
    is not the one whose hash it records. `stored.fine_tune` has the name of the model's folder and
    that hash, or is None.
    """
    if not stored.fine_tune or isinstance(params, Mapping | None):
        return load_system(config, origin)
    run_folder = Path(params) if Path(params).is_dir() else Path(params).parent
    model_folder = run_folder / str(stored.fine_tune.get("model"))

    system_class = find_system_class(config, origin)
    if not (system_class and system_class.can_be_trained):
        raise origin.error(
            ("system", "kind"), f'{params} has a fine-tuned model, which needs kind = "huggingface"'
        )
    if system_class.digest_of_model(model_folder) != stored.fine_tune.get("digest"):
        raise InputError(
            f"{params} goes with the model in {model_folder},"
            " and that is missing or has been changed"
        )
    system_table = config.system | {"model": model_folder.absolute()}
    return load_system(config.model_copy(update={"system": system_table}), origin)

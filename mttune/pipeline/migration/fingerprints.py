"""Computing the cache keys and the system fingerprints that earlier releases used.

A *fingerprint* is a hash of the settings that can change a system's translations. Earlier releases
hashed every setting, in the order of the class's fields. A cache holds only hashes, so it cannot be
migrated, and its old keys are computed here instead. What this file returns must never change.

Today a system has a cache *namespace* for each way that it has behaved. Releases up to 0.3 had one
key for each system, which is now called its *legacy* namespace.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import InputError
from mttune.params import Param, format_value
from mttune.pipeline.manifest import read_manifest
from mttune.support.files import file_digest, text_digest
from mttune.systems.base import System

_BEAM_SEARCH_SETTINGS = ("nbest_size", "device", "compute_type")
_CTRANSLATE2_SETTINGS = (
    "model",
    "tokens",
    "source_spm",
    "target_spm",
    "source_prefix",
    "source_suffix",
    "target_prefix",
)
# The settings that were hashed, in order, by the name of each built-in system.
_HASHED_SETTINGS = {
    "command": (
        "command",
        "template",
        "nbest_output",
        "start",
        "features",
        "env",
        "watch",
        "blank_lines",
    ),
    "ctranslate2": (*_CTRANSLATE2_SETTINGS, "tokenizer", "prefix", *_BEAM_SEARCH_SETTINGS),
    "http": (
        "url",
        "preset",
        "model",
        "source_lang",
        "target_lang",
        "body",
        "headers",
        "answer",
        "examples",
        "glossary",
    ),
    "huggingface": (*_BEAM_SEARCH_SETTINGS, "prefix", "source_lang", "target_lang"),
    "phrase": ("table", "lm", "lm_text", "nbest_size", "table_limit"),
    "python": ("function",),
}
# These were added after release 0.1, and were hashed only if they were set.
_HASHED_ONLY_IF_USED = {
    "command": ("blank_lines",),
    "ctranslate2": ("tokenizer", "prefix"),
    "http": ("examples", "glossary"),
}
_BEAM_SEARCH_PARAMETERS = (
    "beam_size",
    "patience",
    "length_penalty",
    "coverage_penalty",
    "repetition_penalty",
    "no_repeat_ngram_size",
    "disable_unk",
    "min_decoding_length",
    "max_decoding_length",
)
# The tunable fields that were in every cache key, even at their defaults.
_KEYED_PARAMETERS = {
    "ctranslate2": _BEAM_SEARCH_PARAMETERS,
    "huggingface": _BEAM_SEARCH_PARAMETERS,
    "phrase": ("beam_size", "distortion_limit"),
}


def earlier_parameters(system: System) -> list[str]:
    """Return the tunable fields that the system's class had in earlier releases.

    A plug-in's class is assumed to be unchanged. These fields are in the keys of such a release's
    cache even at their defaults.
    """
    if _is_built_in(system):
        return list(_KEYED_PARAMETERS.get(system.name, ()))
    return list(system.tunable())


def earlier_fingerprint(system: System) -> str:
    """Return what `system.fingerprint()` was in earlier releases."""
    # `parameters()` gives each field's current value as its `default`.
    declared = system.parameters()
    settings = [f"{name}={_hashed_text(declared[name])}" for name in _hashed_settings(system)]

    # A class's `fingerprint` may hash more than `settings_digest`, such as its model's files. That
    # part has not changed, so it is run on a copy that has the old `settings_digest`.
    patched = copy(system)
    object.__setattr__(patched, "settings_digest", lambda: text_digest([system.name, *settings]))
    return patched.fingerprint()


def _hashed_settings(system: System) -> list[str]:
    """Return the names of the settings that earlier releases hashed for a system, in order."""
    if _is_built_in(system):
        optional = _HASHED_ONLY_IF_USED.get(system.name, ())
        unused = {name for name in optional if not getattr(system, name)}
        return [name for name in _HASHED_SETTINGS.get(system.name, ()) if name not in unused]
    # For a plug-in: all that can change a result (`signed`) and cannot be tuned.
    tunable = system.tunable()
    declared = system.parameters()
    return [name for name, setting in declared.items() if setting.signed and name not in tunable]


def _is_built_in(system: System) -> bool:
    """Return whether a system's class is mttune's own, rather than a plug-in's."""
    return type(system).__module__.startswith("mttune.")


def _hashed_text(setting: Param) -> str:
    """Return the text that was hashed for a setting's value, which is its `default` here.

    A file is represented by the hash of its content.
    """
    if setting.default is None:
        return "none"
    return file_digest(setting.default) if setting.kind is Path else format_value(setting.default)


def earlier_model_keys(
    model: System, base_fingerprint: str, base_namespace: str
) -> tuple[str, str]:
    """Return a fine-tuned model's fingerprint and namespace key, in a run of an earlier release.

    The other arguments are those of the system that it was trained from.
    """
    fingerprint = earlier_fingerprint(model)
    is_legacy_namespace = base_namespace == base_fingerprint
    if is_legacy_namespace:  # releases up to 0.3 cached each model under its fingerprint alone
        return fingerprint, fingerprint
    return fingerprint, text_digest([fingerprint, base_namespace])


def legacy_namespace_key(
    system: System, fingerprint: str, is_shared: bool, code_digest: str | None
) -> str:
    """Return the one key under which releases up to 0.3 cached a system's translations.

    fingerprint: as those releases computed it.
    is_shared: several runs use the cache, so the key also tells apart programs in other folders.
    code_digest: the hash of the user's scripts that the run recorded, if any.
    """
    if not is_shared or system.working_directory is None:
        return fingerprint
    directory = str(Path(system.working_directory).resolve())
    return text_digest([fingerprint, directory, code_digest or _code_digest(system)])


def _code_digest(system: System) -> str:
    """Return one hash of the present content of all the user's scripts."""
    return text_digest(map(file_digest, system.code_files()))


@dataclass(frozen=True)
class LegacyRun:
    """What a run of a release up to 0.3 reveals about its system's files. By default, nothing."""

    # No later release has run in the folder, so the other fields still describe its cache.
    is_current: bool = False
    code_digest: str | None = None  # one hash of all the user's scripts
    finished_time: int = 0  # when result.json was written, in nanoseconds since the epoch

    @classmethod
    def in_folder(cls, folder: Path) -> Self:
        """Return what the folder's manifest and result reveal, if it has a run."""
        try:
            manifest = read_manifest(folder)
        except InputError:  # best.toml may have been copied to any folder
            manifest = None
        if manifest is None:
            return cls()
        result = folder / "result.json"
        return cls(
            is_current=manifest.basis is None,  # every later release records a basis
            code_digest=manifest.code,
            finished_time=result.stat().st_mtime_ns if result.is_file() else 0,
        )

    def changed_files(
        self, system: System, scripts: set[str], modified_times: Mapping[str, int]
    ) -> set[str]:
        """Return the names of the system's files that may have changed since the run.

        `modified_times` has all its files, and `scripts` names those that are code. Scripts are
        judged together, by their hash, and other files by their times. If nothing is known, every
        file counts as changed.
        """
        if not self.is_current:
            return set(modified_times)
        changed = {
            name
            for name, time in modified_times.items()
            if name not in scripts and time > self.finished_time
        }
        is_same_code = self.code_digest in (None, _code_digest(system))
        return changed if is_same_code else changed | scripts

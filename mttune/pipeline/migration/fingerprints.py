"""The keys under which earlier releases cached a system's translations, and named its trained models.

They hashed every setting, in the order of the class's fields. A cache holds only hashes, so it cannot be
rewritten: its old keys are computed here instead. Nothing in this file may change what it returns.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import InputError
from mttune.params import Param, show
from mttune.pipeline.manifest import read_manifest
from mttune.support.files import file_digest, text_digest
from mttune.systems.base import System

_BEAM_SEARCH = ("nbest_size", "device", "compute_type")
_CTRANSLATE2 = (
    "model",
    "tokens",
    "source_spm",
    "target_spm",
    "source_prefix",
    "source_suffix",
    "target_prefix",
)
# The settings that were hashed, in order, by the system's name. A plug-in's were all its own, as declared.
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
    "ctranslate2": (*_CTRANSLATE2, "tokenizer", "prefix", *_BEAM_SEARCH),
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
    "huggingface": (*_BEAM_SEARCH, "prefix", "source_lang", "target_lang"),
    "phrase": ("table", "lm", "lm_text", "nbest_size", "table_limit"),
    "python": ("function",),
}
# These came after release 0.1, and were left out while they were unused.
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
    """Return the tunable fields that the system's class had in earlier releases."""
    return list(
        _KEYED_PARAMETERS.get(system.name, ()) if _is_built_in(system) else system.tunable()
    )


def earlier_fingerprint(system: System) -> str:
    """Return what `system.fingerprint()` was in earlier releases."""
    declared = system.parameters()
    if _is_built_in(system):
        unused = {
            name for name in _HASHED_ONLY_IF_USED.get(system.name, ()) if not getattr(system, name)
        }
        names = [name for name in _HASHED_SETTINGS.get(system.name, ()) if name not in unused]
    else:
        tunable = system.tunable()
        names = [
            name for name, setting in declared.items() if setting.signed and name not in tunable
        ]
    settings = [f"{name}={_shown(declared[name])}" for name in names]

    # A class may hash more in its own `fingerprint`, such as its model's files. That part has not changed.
    stand_in = copy(system)
    object.__setattr__(stand_in, "settings_digest", lambda: text_digest([system.name, *settings]))
    return stand_in.fingerprint()


def _is_built_in(system: System) -> bool:
    return type(system).__module__.startswith("mttune.")


def _shown(setting: Param) -> str:
    if setting.default is None:
        return "none"
    return file_digest(setting.default) if setting.kind is Path else show(setting.default)


def earlier_model_keys(model: System, base_fingerprint: str, base_edition: str) -> tuple[str, str]:
    """Return a trained model's fingerprint and its key in the cache, in a run that an earlier release began."""
    fingerprint = earlier_fingerprint(model)
    if (
        base_edition == base_fingerprint
    ):  # releases up to 0.3 cached each model under its fingerprint alone
        return fingerprint, fingerprint
    return fingerprint, text_digest([fingerprint, base_edition])


def key_before_editions(
    system: System, fingerprint: str, is_shared: bool, code_digest: str | None
) -> str:
    """Return the one key under which releases up to 0.3 cached a system, which they never checked for changes.

    fingerprint: as those releases computed it.
    is_shared: the cache is not a run's own, so the key also tells programs in different folders apart.
    code_digest: the hash of the user's scripts that the run recorded, if any.
    """
    if not is_shared or system.working_directory is None:
        return fingerprint
    directory = str(Path(system.working_directory).resolve())
    return text_digest([fingerprint, directory, code_digest or _code_digest(system)])


def _code_digest(system: System) -> str:
    return text_digest(map(file_digest, system.code_files()))


@dataclass(frozen=True)
class RunBeforeEditions:
    """All that a run of a release up to 0.3 tells of its system's files. By default nothing is known."""

    is_current: bool = (
        False  # no later release has run in its folder, so the rest still describes its cache
    )
    code_digest: str | None = None  # one hash of all the user's scripts
    finished_time: int = 0  # in nanoseconds since the epoch

    @classmethod
    def in_folder(cls, folder: Path) -> Self:
        """Return what the run in a folder tells, if there is one."""
        try:
            manifest = read_manifest(folder)
        except InputError:  # parameters may have been copied to any folder
            manifest = None
        if manifest is None:
            return cls()
        result = folder / "result.json"
        finished_time = result.stat().st_mtime_ns if result.is_file() else 0
        return cls(manifest.basis is None, manifest.code, finished_time)

    def changed_files(
        self, system: System, scripts: set[str], modified_times: Mapping[str, int]
    ) -> set[str]:
        """Guess which files have changed since: scripts by their hash, and the others by their times."""
        if not self.is_current:
            return set(modified_times)
        same_code = self.code_digest in (None, _code_digest(system))
        changed = {
            name
            for name, time in modified_times.items()
            if name not in scripts and time > self.finished_time
        }
        return changed if same_code else changed | scripts

"""The system contract: source segments and parameter values in, translations out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from mttune.corpus.nbest.candidates import NBest
from mttune.errors import InputError
from mttune.params import Param, Values
from mttune.support.files import text_digest
from mttune.support.parameterised import Parameterised


@dataclass(frozen=True)
class System(Parameterised, ABC):
    """A system is a frozen dataclass of `param` fields: structural ones are settings, the rest can be tuned.

    It is copied to worker processes, so it holds paths, and loads models through a cache.
    A failed decode raises `SystemFailure`.
    """

    name: ClassVar[str]
    # Whether the config's [params] may introduce names of its own, as for placeholders.
    accepts_any_parameter: ClassVar[bool] = False
    # Whether it uses context. Each call then gets one whole document, in order and with its repeated lines.
    needs_documents: ClassVar[bool] = False
    # Whether a segment's translation is sure not to depend on the others in its call, so that no probe is needed.
    decodes_segments_apart: ClassVar[bool] = False
    # Left out of the fingerprint while unused, so that runs and caches from before them still match.
    _newer_settings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """One translation for each source. `values` holds every tunable parameter and every weight."""

    def weights(self) -> dict[str, float]:
        """The starting weight of each feature, for a system that ranks by a weighted sum."""
        return {}

    @property
    def gives_nbest(self) -> bool:
        return bool(self.weights())

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Candidates for each source, with the features that `weights` names.

        The one with the highest total is what `translate` gives for the same values.
        """
        raise InputError(f"the {self.name} system gives no n-best lists")

    def weights_file(self, values: Values) -> str | None:
        """The decoder's own config with these weights, for a system that has one."""
        return None

    @property
    def chunk_size(self) -> int | None:
        """How many segments to decode before caching them. None, for all, suits a decoder that is slow to start."""
        return None

    def tunable(self) -> dict[str, Param]:
        """The parameters, other than weights, that a trial may set."""
        return {name: declared for name, declared in self.parameters().items() if not declared.structural}

    def check(self, values: Values) -> None:
        """Raise `InputError`, before any decode, if the settings or the starting values cannot work."""

    def code_files(self) -> list[Path]:
        """Return the user's scripts. After an edit to one, a run keeps its trials if a wide check agrees."""
        return []

    def file_names(self, values: Values) -> list[str]:
        """Return texts that may name a file which it reads with these values, as a whole or by one of their words.

        Such a file is hashed, so that a new checkpoint is noticed. Settings of kind Path are in the fingerprint.
        """
        settings = [declared.default for declared in self.parameters().values() if declared.kind is str]
        return [text for text in [*settings, *values.values()] if isinstance(text, str)]

    def fingerprint(self) -> str:
        """A hash of every setting and model file that can change a translation."""
        left_out = {*self.tunable(), *(name for name in self._newer_settings if not getattr(self, name))}
        fixed = [f"{key}={value}" for key, value in self.signed_settings().items() if key not in left_out]
        return text_digest([self.name, *fixed])


def joined_lines(text: str) -> str:
    """A reply on one line. Tabs and no-break spaces are part of the translation."""
    return " ".join(filter(None, (line.strip(" ") for line in text.splitlines())))

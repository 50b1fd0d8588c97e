"""The system contract: source segments and parameter values in; text, time and usage out.

A system declares what else it can do. No caller tests its class or its kind.
"""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Param, Values
from mttune.support.credentials import Redactor
from mttune.support.files import file_digest, text_digest
from mttune.support.parameterised import Parameterised
from mttune.systems.usage import Billing, Usage

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

Output = TypeVar("Output", str, NBest)


@dataclass(frozen=True)
class Batch:
    """What a system is given in one call."""

    sources: list[str]
    values: Values  # every tunable parameter and every weight
    drafts: list[str] | None = None  # one for each source, for a system that takes a draft
    max_requests: int | None = (
        None  # the most that a metered system may send for it, retries included
    )


@dataclass(frozen=True)
class Reply(Generic[Output]):
    """What a system gives back for a batch. A place is a position among the batch's sources."""

    outputs: Sequence[Output | None]  # None where a failure came first
    seconds: float
    usage: Usage = field(default_factory=Usage)  # all that was sent, retries included
    retries: int = 0  # how many of those requests were retries
    usage_by_place: Mapping[int, Usage] = field(
        default_factory=dict
    )  # of the requests that gave the outputs
    refused: Collection[int] = ()  # the places that a content filter refused
    cut_off: Collection[int] = ()  # the places whose output ended early, as at a limit on tokens
    notices: Sequence[str] = ()
    failure: Exception | None = (
        None  # returned rather than raised, since the outputs before it are paid for
    )


@dataclass(frozen=True)
class System(Parameterised, ABC):
    """A system is a frozen dataclass of `param` fields: structural ones are settings, the rest can be tuned.

    It is copied to worker processes, so it holds paths, and loads models through a cache.
    A failed decode raises `SystemFailure`. Only `translate` must be written; the rest have neutral defaults.
    """

    name: ClassVar[str]
    # Whether the config's [params] may introduce names of its own, as for placeholders.
    accepts_any_parameter: ClassVar[bool] = False
    # Whether a parameter starts at its default. If not, it starts at the first value that [params] lists.
    starts_at_defaults: ClassVar[bool] = True
    # Whether it uses context. Each call then gets one whole document, in order and with its repeated lines.
    needs_documents: ClassVar[bool] = False
    # Whether a segment's translation is sure not to depend on the others in its call, so that no probe is needed.
    decodes_segments_apart: ClassVar[bool] = False
    # Whether a wrong setting can make it write fluent text in another language, so that the baseline is checked.
    may_use_wrong_language: ClassVar[bool] = False
    # How many threads of one process may call it at once.
    calls_at_once: ClassVar[int] = 1
    # Whether it is paid for by use. It then reports and estimates its usage, and keeps a cap.
    is_metered: ClassVar[bool] = False
    # Whether its model can be fine-tuned. Its setting `model` then names the model's folder.
    can_be_trained: ClassVar[bool] = False

    # Translating

    @abstractmethod
    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return one translation for each source. `values` holds every tunable parameter and every weight."""

    def reply_to(self, batch: Batch) -> Reply[str]:
        """Translate a batch, and return the text with the time and the usage that it took.

        Every command calls this. Override it to read drafts, or to report usage or unfinished output.
        """
        began = time.perf_counter()
        texts = list(self.translate(batch.sources, batch.values))
        return Reply(texts, time.perf_counter() - began)

    @property
    def takes_draft(self) -> bool:
        """Whether it corrects a draft of each translation, which `reply_to` then finds in its batch."""
        return False

    @property
    def ignores_line_ends(self) -> bool:
        """Whether it is known, without a probe, to move words from one line to the next."""
        return False

    def each_sample(self, values: Values) -> list[Values]:
        """Return the values for each of the translations that are asked for and then chosen among."""
        return [values]

    # Setting up

    def in_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        """Return a copy that knows the rest of its config: how files are read, and the names in [params]."""
        return self

    def tunable(self) -> dict[str, Param]:
        """Return the parameters, other than weights, that a trial may set."""
        return {
            name: declared
            for name, declared in self.parameters().items()
            if not declared.structural
        }

    def check(self, values: Values) -> None:
        """Raise `InputError`, before any decode, if the settings or the starting values cannot work."""

    def doubtful_settings(self) -> dict[str, str]:
        """Return the settings that will probably give no translation, with why. `check_start = false` allows them."""
        return {}

    def storable_settings(self) -> dict[str, Any]:
        """Return every setting as a run may store it: with `{env:NAME}` in place of each secret."""
        return self._redacted(Redactor())

    def secrets_by_variable(self) -> dict[str, str]:
        """Return what `storable_settings` leaves out, by the environment variable that is to hold it."""
        redactor = Redactor()
        self._redacted(redactor)
        return redactor.secrets

    def _redacted(self, redactor: Redactor) -> dict[str, Any]:
        declared = self.declared()
        settings = {name: getattr(self, name) for name in declared}
        others = {
            name: value for name, value in settings.items() if declared[name].kind is not Path
        }
        return settings | dict(redactor.redact("", others))

    # For a system that ranks candidates by a weighted sum

    def weights(self) -> dict[str, float]:
        """Return the starting weight of each feature."""
        return {}

    def sparse_weight(self, name: str) -> float | None:
        """Return the starting weight of a sparse feature that is not among `weights`, or None for any other name."""
        return None

    @property
    def gives_nbest(self) -> bool:
        return bool(self.weights())

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Return candidates for each source, with the features that `weights` names.

        The one with the highest total is what `translate` gives for the same values.
        """
        raise InputError(f"the {self.name} system gives no n-best lists")

    def weights_file(self, values: Values) -> str | None:
        """Return the decoder's own config with these weights, if it has one."""
        return None

    # For the cache

    @property
    def chunk_size(self) -> int | None:
        """How many segments to decode before caching them. None, for all, suits a decoder that is slow to start."""
        return None

    def fingerprint(self) -> str:
        """Return a hash of every setting and model file that can change a translation."""
        return self.settings_digest()

    def settings_digest(self) -> str:
        """Hash the settings by name, with each file as its content and without what is surely a secret.

        One that has its default is left out, so neither reordering a class's fields nor adding one changes this.
        """
        stored = self._redacted(Redactor(only_sure=True))
        tunable = self.tunable()
        chosen = {}
        for name, declared in self.declared().items():
            value = stored[name]
            if not declared.signed or name in tunable:
                continue
            if declared.kind is Path and value is not None:
                chosen[name] = file_digest(value)
            elif value != declared.default:
                chosen[name] = value
        return text_digest([self.name, json.dumps(chosen, sort_keys=True, default=str)])

    def cache_keys(self, sources: Sequence[str], values: Values) -> tuple[Values, list[str]]:
        """Return values, and a key for each source, that are equal just where the translations must be."""
        return values, list(sources)

    @property
    def defined_by(self) -> object:
        """The class or function that translates. An edit to its file is noticed."""
        return type(self)

    @property
    def working_directory(self) -> str | None:
        """The folder that its relative paths start from, if it has the setting `directory`."""
        return getattr(self, "directory", None)

    def code_files(self) -> list[Path]:
        """Return the user's scripts. After an edit to one, a run keeps its trials if a wide check agrees."""
        return []

    def file_names(self, values: Values) -> list[str]:
        """Return texts that may name a file which it reads with these values, as a whole or by one of their words.

        Such a file is hashed, so that a new checkpoint is noticed. Settings of kind Path are in the fingerprint.
        """
        settings = [
            declared.default for declared in self.parameters().values() if declared.kind is str
        ]
        return [text for text in [*settings, *values.values()] if isinstance(text, str)]

    # For a system that is metered

    def estimate_usage(self, sources: Sequence[str], values: Values) -> Usage:
        """Return what `reply_to` would use for one sample, if no request had to be repeated."""
        return Usage()

    def billing(self, values: Values) -> Billing:
        """Return the model whose price applies to these values, and what its service counts."""
        return Billing(str(values.get("model") or getattr(self, "model", None) or self.name))

    def most_requests(self, sources: Sequence[str]) -> int:
        """Return the most requests that `reply_to` could send, with every retry."""
        return 0

    def request_to_paste(self, source: str, values: Values) -> dict[str, Any] | None:
        """Return one request as it would be sent, without any secret."""
        return None

    # For a system that is shown examples

    def apart_from(self, tuning: Corpus | None, test: Corpus | None) -> Self:
        """Return a copy whose examples give away nothing about the post-edits of these sets."""
        return self

    def for_sources(
        self, sources: Sequence[str], own_sets: Callable[[], tuple[Corpus | None, Corpus | None]]
    ) -> Self:
        """Return a copy for translating `sources`, which may be the config's own tuning or test text.

        `own_sets` loads those two.
        """
        return self

    # For a system that can be trained

    def trainer(self, sources: Sequence[str], targets: Sequence[str], seed: int) -> "Trainer":
        """Return what trains copies of its model on these pairs."""
        raise self._cannot_be_trained()

    def with_trained_model(self, folder: Path) -> Self:
        """Return a copy that decodes with the model which a trainer wrote to this folder."""
        raise self._cannot_be_trained()

    @classmethod
    def digest_of_model(cls, folder: Path) -> str:
        """Return a hash of the model in a folder."""
        raise cls._cannot_be_trained()

    @classmethod
    def _cannot_be_trained(cls) -> InputError:
        return InputError(f"the {cls.name} system cannot be fine-tuned")


def joined_lines(text: str) -> str:
    """Return a reply on one line. Tabs and no-break spaces are part of the translation."""
    return " ".join(filter(None, (line.strip(" ") for line in text.splitlines())))

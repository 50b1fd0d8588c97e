"""`System`, the base class of every translation system, and the records that it takes and returns.

A system turns source segments into translations. Its fields are of two sorts:

- Settings come from `[system]` in the config, and are fixed for a run.
- Parameters can be tuned. Each call gets them as `values`, a mapping from name to value, which
  also holds the feature weights of a system that has any.

A system declares what else it can do (give n-best lists, charge by use, be fine-tuned) through the
attributes below, so that no caller has to test its class or its kind.

A "run" is one tuning job, a "trial" is one set of values that it tries, and the "baseline" is the
untuned system. A "metered" system is a service that is paid for by use.
"""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from mttune.corpus.glossary import Term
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
    """The input to one call of a system."""

    sources: list[str]
    # The value of every tunable parameter and every feature weight.
    values: Values
    # A draft translation of each source, for a system that takes drafts.
    drafts: list[str] | None = None
    # The most requests that a metered system may send, retries included. None means no cap.
    max_requests: int | None = None


@dataclass(frozen=True)
class Reply(Generic[Output]):
    """A system's result for a batch. Segments are identified by their index in `Batch.sources`."""

    # One for each source. None where a failure left the segment untranslated.
    outputs: Sequence[Output | None]
    seconds: float
    # The usage of all requests, retries included.
    usage: Usage = field(default_factory=Usage)
    # How many of those requests were retries.
    retries: int = 0
    # For each segment's index, its share of the request that gave its output.
    usage_by_segment: Mapping[int, Usage] = field(default_factory=dict)
    # The segments that a content filter refused.
    refused: Collection[int] = ()
    # The segments whose output ended early, for example at a token limit.
    cut_off: Collection[int] = ()
    # Messages to show to the user.
    notices: Sequence[str] = ()
    # An error is returned rather than raised, so that outputs which were paid for are not lost.
    failure: Exception | None = None


@dataclass(frozen=True)
class System(Parameterised, ABC):
    """Base class of translation systems.

    A subclass is a frozen dataclass of `param` fields. Those with `structural=True` are settings,
    and the rest can be tuned. It must define `name` and `translate`; all else has a default.

    Instances are copied to worker processes, so they hold paths and load models through a cache.
    A failed decode raises `SystemFailure`.
    """

    name: ClassVar[str]
    # Whether the config's [params] may name parameters that are not fields, such as placeholders.
    accepts_any_parameter: ClassVar[bool] = False
    # Whether the baseline has each parameter's default, or else the first value in [params].
    baseline_uses_defaults: ClassVar[bool] = True
    # Whether it uses context. Each call then gets a whole document, in order and with its repeats.
    needs_documents: ClassVar[bool] = False
    # Whether a segment's translation is known not to depend on the other segments in its call.
    # If so, mttune skips the probe that tests for such dependence.
    decodes_segments_apart: ClassVar[bool] = False
    # Whether a wrong setting can make it write fluent text in another language.
    # If so, the language of the baseline's output is checked.
    may_use_wrong_language: ClassVar[bool] = False
    # How many threads of one process may call it at once.
    max_concurrent_calls: ClassVar[int] = 1
    # Whether it is paid for by use. It then reports and estimates its usage, and obeys a cap.
    is_metered: ClassVar[bool] = False
    # Whether its model can be fine-tuned. Its setting `model` then names the model's folder.
    can_be_trained: ClassVar[bool] = False

    # Translating

    @abstractmethod
    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return one translation for each source.

        `values` holds every tunable parameter and every feature weight.
        """

    def reply_to(self, batch: Batch) -> Reply[str]:
        """Translate a batch, and return the translations with the time and usage that they took.

        This is the method that mttune calls. Override it to read drafts, or to report usage or
        unfinished output.
        """
        began = time.perf_counter()
        translations = list(self.translate(batch.sources, batch.values))
        return Reply(translations, seconds=time.perf_counter() - began)

    @property
    def takes_draft(self) -> bool:
        """Whether it corrects draft translations, which `reply_to` then gets in `Batch.drafts`."""
        return False

    @property
    def moves_words_across_lines(self) -> bool:
        """Whether it is known to move words from one input line to the next, as Apertium does.

        If so, mttune sends a blank line after each segment, unless the config sets `blank_lines`.
        """
        return False

    def values_per_sample(self, values: Values) -> list[Values]:
        """Return the parameter values of each sample to draw for a segment; by default, one.

        With several samples, mttune translates once with each, and keeps the consensus translation.
        """
        return [values]

    # Setting up

    def with_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        """Return a copy that is adjusted to the rest of its config; by default, the system itself.

        reading: the config's options for reading files, such as the language and the encoding.
        named_parameters: the names that the config lists in [params].
        """
        return self

    def required_terms(self) -> Sequence[Term]:
        """Return the glossary that the system is told to follow, which a verdict then checks."""
        return ()

    def tunable(self) -> dict[str, Param]:
        """Return the parameters, other than feature weights, that a trial may set."""
        parameters = self.parameters()
        return {name: declared for name, declared in parameters.items() if not declared.structural}

    def default_arguments(self) -> Values:
        """Return the values that undeclared parameters have when none is passed, where known."""
        return {}

    def check(self, values: Values) -> None:
        """Raise `InputError` if the settings or the baseline's values cannot work.

        It is called before any decoding.
        """

    def doubtful_settings(self) -> dict[str, str]:
        """Return a message for each setting that will probably give no real translation, by name.

        mttune refuses such settings, unless the config has `check_start = false`.
        """
        return {}

    def storable_settings(self) -> dict[str, Any]:
        """Return every field's value as a run may store it, with `{env:NAME}` for each secret."""
        return self._redact_fields(Redactor())

    def secrets_by_variable(self) -> dict[str, str]:
        """Return the secrets that `storable_settings` leaves out, by environment variable.

        Callers use them to mask the secrets in text, and to tell the user which variables to set.
        """
        redactor = Redactor()
        self._redact_fields(redactor)
        return redactor.secrets

    def _redact_fields(self, redactor: Redactor) -> dict[str, Any]:
        """Return every `param` field's value, with secrets replaced by `{env:NAME}`.

        The redactor records the secrets that it replaces. Paths are left as they are.
        """
        declared = self.declared()
        fields = {name: getattr(self, name) for name in declared}
        non_paths = {name: fields[name] for name in declared if declared[name].kind is not Path}
        return fields | dict(redactor.redact("", non_paths))

    # For a system that ranks candidates by a weighted sum of features

    def weights(self) -> dict[str, float]:
        """Return the baseline weight of each feature.

        An empty dictionary means that the system has no weights to tune.
        """
        return {}

    def sparse_weight(self, name: str) -> float | None:
        """Return the baseline weight of a sparse feature, which `weights` does not list.

        Return None if the name is not that of such a feature.
        """
        return None

    @property
    def gives_nbest(self) -> bool:
        """Whether `nbest` is implemented; by default, true of any system with feature weights."""
        return bool(self.weights())

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Return an n-best list for each source, with the features that `weights` names.

        The candidate with the highest total must be what `translate` gives for the same values.
        """
        raise InputError(f"the {self.name} system gives no n-best lists")

    def weights_file(self, values: Values) -> str | None:
        """Return the text of the decoder's own config with these weights, if it has one.

        `values` has the weights by feature name. None means that there is no such file to write.
        """
        return None

    # For the cache of translations

    @property
    def chunk_size(self) -> int | None:
        """How many segments to decode before caching them.

        None means all of them, which suits a decoder that is slow to start.
        """
        return None

    def fingerprint(self) -> str:
        """Return a hash of every setting and model file that can change a translation."""
        return self.settings_digest()

    def settings_digest(self) -> str:
        """Return a hash of the settings, with each file by its content and without known secrets.

        Settings are hashed by name, and those at their defaults are left out. So neither reordering
        a class's fields nor adding a field changes the hash.
        """
        # A value that only looks like a secret stays in the hash, since it may identify a model.
        fields = self._redact_fields(Redactor(only_sure=True))
        tunable = self.tunable()
        hashed = {}
        for name, declared in self.declared().items():
            value = fields[name]
            # `signed=False` marks a setting that cannot change a result, such as a time-out.
            if not declared.signed or name in tunable:
                continue
            if declared.kind is Path and value is not None:
                hashed[name] = file_digest(value)
            elif value != declared.default:
                hashed[name] = value
        return text_digest([self.name, json.dumps(hashed, sort_keys=True, default=str)])

    def cache_keys(self, sources: Sequence[str], values: Values) -> tuple[Values, list[str]]:
        """Return the values, and the key for each source, under which translations are cached.

        By default these are the arguments themselves. Override it where different values can give
        the same translation, or where a translation depends on more than its source.
        """
        return values, list(sources)

    @property
    def implementation(self) -> object:
        """The class or function that translates. Its source file is hashed, to detect edits."""
        return type(self)

    @property
    def working_directory(self) -> str | None:
        """The folder that its relative paths start from, if it has the setting `directory`."""
        return getattr(self, "directory", None)

    def code_files(self) -> list[Path]:
        """Return the user's scripts that it runs, which are hashed to detect edits.

        After an edit, a run keeps its trials only if a large sample still translates as before.
        """
        return []

    def file_names(self, values: Values) -> list[str]:
        """Return strings that may name files which the system reads with these values.

        A string may be a path, or hold one among its words. Each file that exists is hashed, so
        that a new checkpoint is detected. Settings of kind Path are in the fingerprint already.
        """
        # `parameters()` gives each field's current value as its `default`.
        fields = [current.default for current in self.parameters().values() if current.kind is str]
        return [text for text in [*fields, *values.values()] if isinstance(text, str)]

    # For a system that is metered

    def estimate_usage(self, sources: Sequence[str], values: Values) -> Usage:
        """Return what `reply_to` would use for one sample, if no request had to be retried."""
        return Usage()

    def billing(self, values: Values) -> Billing:
        """Return the model whose price applies to these values, and its billing unit."""
        model = values.get("model") or getattr(self, "model", None) or self.name
        return Billing(str(model))

    def worst_case_requests(self, sources: Sequence[str]) -> int:
        """Return an upper bound on the requests that `reply_to` sends, retries included.

        Under a cap on requests, up to this many are set aside before each call.
        """
        return 0

    def request_preview(self, source: str, values: Values) -> dict[str, Any] | None:
        """Return the request for one source, without secrets, to show to the user.

        Return None if the system sends no requests.
        """
        return None

    # For a system that is prompted with few-shot examples

    def without_leaking_examples(self, tuning: Corpus | None, test: Corpus | None) -> Self:
        """Return a copy whose examples do not leak the references of the tuning or test set."""
        return self

    def with_examples_for(
        self, sources: Sequence[str], own_sets: Callable[[], tuple[Corpus | None, Corpus | None]]
    ) -> Self:
        """Return a copy whose examples are safe to use for translating `sources`.

        The sources may be the config's own tuning or test text, whose references must not leak.
        `own_sets` loads those two sets.
        """
        return self

    # For a system that can be fine-tuned

    def trainer(self, sources: Sequence[str], targets: Sequence[str], seed: int) -> "Trainer":
        """Return a `Trainer` that fine-tunes copies of the model on these sentence pairs."""
        raise self._not_trainable_error()

    def with_trained_model(self, folder: Path) -> Self:
        """Return a copy that decodes with the model which a trainer wrote to this folder."""
        raise self._not_trainable_error()

    @classmethod
    def digest_of_model(cls, folder: Path) -> str:
        """Return a hash of the model's files in a folder."""
        raise cls._not_trainable_error()

    @classmethod
    def _not_trainable_error(cls) -> InputError:
        return InputError(f"the {cls.name} system cannot be fine-tuned")


def join_lines(text: str) -> str:
    """Return the text on one line, with a single space in place of each run of line breaks.

    Only plain spaces are stripped: tabs and no-break spaces are part of a translation.
    """
    lines = [line.strip(" ") for line in text.splitlines()]
    return " ".join(line for line in lines if line)

"""A suite: a fixed test set with its metrics, on which every version in a history is scored.

This file has the rules for changing either, and loads the metrics again from their stored form.

The test set is a dictionary of "parts", as it is stored: "references", "sources", "docs" and
"domains" have an entry for each segment, and "lang" is the target language. Two more say how it was
read: "raw_text" (without Unicode normalisation) and "layout" (the keys that pair an output's rows
with it). "glossary" has the terms that the gate's QA checks look for. "unscored" has the messages
of locale files that lack a usable reference. Only the QA checks see those, and a stored output has
their translations after those of the test set's segments.

A version is one output of a system on the test set. A metric's "label" is its key in results, its
"spec" is how the user named it, and its "signature" is a string with its name and settings.
`history_path` is the history's file, from whose folder a metric's files are found. `trust` says
which commands, functions and plug-ins a metric may run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mttune.corpus.glossary import Term
from mttune.corpus.languages import language_code
from mttune.corpus.layout import RowLayout
from mttune.corpus.message_keys import list_keys
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, Provenance, UnscoredMessage
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, as_specs, load_metrics
from mttune.metrics.stored import runs_user_code
from mttune.metrics.trust import Trust, UntrustedCode
from mttune.support.arrays import Floats, Ints
from mttune.support.files import file_digest, text_digest
from mttune.support.messages import notice, pluralise
from mttune.tracking.hashed_language import language_for_hashing
from mttune.tracking.key_changes import Message
from mttune.tracking.recorded import RecordedScores
from mttune.tracking.store import CacheKey, HistoryStore
from mttune.tracking.stored_metric import StoredMetric

# The parts that may not change unnoticed, and what messages call them.
_PART_NAMES = {
    "references": "references",
    "sources": "source text",
    "docs": "document ids",
    "domains": "domains",
    "lang": "language",
}


@dataclass(frozen=True, eq=False)
class Suite:
    """A named test set with its metrics. The `with_` methods return a copy, and store nothing."""

    name: str
    test_set: Mapping[str, Any]  # its parts; empty until the first version is added
    metrics: Sequence[StoredMetric] = ()
    pinned: str | None = None  # the version that the user made the gate's default baseline

    @classmethod
    def read(cls, store: HistoryStore, name: str) -> Self:
        """Return the stored suite of this name, or an empty one if there is none."""
        if name not in store.suite_names():
            return cls(name, {})
        test_set, metrics, pinned = store.read_suite(name)
        return cls(name, test_set, [StoredMetric.from_dict(fields) for fields in metrics], pinned)

    def write(self, store: HistoryStore) -> None:
        """Store the test set and the metrics. The pin is stored separately."""
        store.write_suite(self.name, self.test_set, [asdict(metric) for metric in self.metrics])

    @property
    def is_new(self) -> bool:
        """Whether the suite has no test set yet."""
        return not self.test_set

    @property
    def is_raw_text(self) -> bool:
        """Whether the test set was read as sacreBLEU reads, without Unicode normalisation."""
        return bool(self.test_set.get("raw_text"))

    @cached_property
    def corpus(self) -> Corpus:
        """The test set in the form that metrics take."""
        stored_references = self.test_set.get("references")
        if stored_references:
            references = [tuple(texts) for texts in stored_references]
        else:
            references = [()] * len(self.test_set["sources"])

        stored_layout = self.test_set.get("layout")
        layout = RowLayout(**stored_layout) if stored_layout else None
        return Corpus(
            references=references,
            sources=self.test_set.get("sources"),
            docs=self.test_set.get("docs"),
            lang=self.test_set.get("lang"),
            origin=f"suite {self.name!r}",
            provenance=Provenance(layout=layout),
            raw_text=self.is_raw_text,
        )

    @cached_property
    def unscored(self) -> list[UnscoredMessage]:
        """The messages that the QA checks see, and the metrics do not."""
        return [UnscoredMessage(**fields) for fields in self.test_set.get("unscored", ())]

    @cached_property
    def unscored_keys(self) -> list[str]:
        """The key of each unscored message."""
        return [message.key for message in self.unscored]

    @cached_property
    def checked_corpus(self) -> Corpus:
        """The test set followed by the unscored messages. These are the rows of a stored output."""
        corpus = self.corpus
        layout = corpus.provenance.layout
        if not self.unscored or layout is None:
            return corpus
        rows = layout.rows_of_ids([*(corpus.keys or ()), *self.unscored_keys])
        references = [tuple(message.references) for message in self.unscored]
        sources = [message.source for message in self.unscored]
        return replace(
            corpus,
            references=[*corpus.references, *references],
            sources=corpus.sources and [*corpus.sources, *sources],
            docs=corpus.docs and [*corpus.docs, *self.unscored_keys],  # each stands alone
            provenance=Provenance(layout=replace(layout, kept=rows)),
        )

    def scored_part(self, output: list[str]) -> list[str]:
        """Return a stored output without its translations of the unscored messages."""
        return output[: len(self.corpus)] if self.unscored else output

    @cached_property
    def messages(self) -> list[Message] | None:
        """The key and source of each row of a stored output, or None without locale files."""
        if self.is_new:
            return None
        corpus = self.checked_corpus
        if corpus.keys is None:
            return None
        if corpus.sources is None:
            return [Message(key, None) for key in corpus.keys]
        return list(map(Message, corpus.keys, corpus.sources))

    @cached_property
    def glossary(self) -> list[Term]:
        """The terms that translations must use."""
        terms = []
        for fields in self.test_set.get("glossary", ()):
            term = Term(**fields)
            terms.append(replace(term, alternatives=tuple(term.alternatives)))  # JSON has lists
        return terms

    def scoring_key(self, metric: Metric) -> str:
        """Return a hash of all that decides a metric's score, apart from the output.

        It covers the test set, its language, and the metric's signature and code. Statistics are
        cached under it, so a change to any of those has every version scored again.
        """
        return self.scoring_key_for_signature(metric.signature(self.corpus), metric.code_files())

    def scoring_key_for_signature(self, signature: str, code_files: Sequence[Path] = ()) -> str:
        """Return the `scoring_key` of a metric with this signature and these files of code."""
        lang = language_for_hashing(self.test_set.get("lang"))
        code_digests = [file_digest(path) for path in code_files]
        return text_digest([self.corpus.digest, lang, signature, *code_digests])

    def recorded_scores_key(self, signature: str) -> str:
        """Return the key under which a metric's `RecordedScores` are cached.

        Unlike `scoring_key`, it can be worked out without loading the metric or reading its code.
        """
        return f"recorded {self.scoring_key_for_signature(signature)}"

    def read_options(self, options: ReadOptions) -> ReadOptions:
        """Return `options` with the suite's language and `raw_text` filled in.

        Later versions are then read as the first one was.
        """
        return replace(
            options,
            lang=options.lang or self.test_set.get("lang"),
            raw_text=options.raw_text or self.is_raw_text,
        )

    def with_parts(self, parts: Mapping[str, Any], allow_changes: bool) -> Self:
        """Return the suite with these parts of a test set added to its own, or in their place.

        Raise InputError if a part differs from the stored one, unless `allow_changes` is set.
        """
        if not self.is_new:
            for key, part in parts.items():
                self._check_part(key, part, allow_changes)
        return replace(self, test_set={**self.test_set, **parts})

    def _check_part(self, key: str, part: Any, allow_changes: bool) -> None:
        """Raise InputError if `part` may not be stored under `key` in the existing test set.

        A part with another number of segments is always refused, and so is `raw_text` for a
        normalised suite. Any other change to a stored part in `_PART_NAMES` is refused unless
        `allow_changes` is set.
        """
        if key == "raw_text" and not self.is_raw_text:
            raise InputError(
                f"suite {self.name!r} holds normalised text;"
                " --raw-text needs another suite (--suite NAME)"
            )
        if key not in _PART_NAMES:
            return

        if key == "lang":
            if self.corpus.lang == language_code(part):
                return  # it is the same language, however it is spelled
        elif len(part) != len(self.corpus):
            raise InputError(
                f"suite {self.name!r} has {len(self.corpus)} segments,"
                f" not the {len(part)} given as its {_PART_NAMES[key]};"
                " another test set needs a suite of its own (--suite NAME)"
            )

        if allow_changes or key not in self.test_set or part == self.test_set[key]:
            return
        stored_part = self.test_set[key]
        if key == "lang":
            detail = f"it is {stored_part}"
        else:
            first_change = next(row for row, text in enumerate(part) if text != stored_part[row])
            detail = f"the first change is in segment {first_change + 1}"
        raise InputError(
            f"this would change the {_PART_NAMES[key]} of suite {self.name!r} ({detail});"
            " start another suite (--suite NAME),"
            " or pass --update-test-set to score every version again"
        )

    def with_metrics(
        self, specs: MetricSpec | Sequence[MetricSpec], history_path: Path, trust: Trust
    ) -> tuple[Self, dict[str, Metric]]:
        """Return the suite with these metrics in place of its own, and the metrics by label.

        The metrics are loaded, and prepared for the test set.
        """
        spec_list = as_specs(specs)
        loaded = load_metrics(spec_list, trust_code=trust)
        if len(loaded) < len(spec_list):
            raise InputError("the same metric is given twice")
        prepared = {label: metric.prepare(self.corpus) for label, metric in loaded.items()}

        stored_metrics = []
        for spec, (label, metric) in zip(spec_list, loaded.items(), strict=True):
            signature = prepared[label].signature(self.corpus)
            stored = StoredMetric.from_metric(label, spec, metric, signature, history_path)
            stored_metrics.append(stored)
        return replace(self, metrics=stored_metrics), prepared

    def with_current_signatures(self, metrics: Mapping[str, Metric]) -> Self:
        """Return the suite with each stored signature replaced by that of the loaded metric.

        `metrics` are the suite's own, loaded, by label.
        """
        stored_metrics = [
            replace(stored, signature=metrics[stored.label].signature(self.corpus))
            for stored in self.metrics
        ]
        return replace(self, metrics=stored_metrics)

    def record_scores(
        self, metrics: Mapping[str, Metric], statistics: Mapping[CacheKey, Floats], rows: Ints
    ) -> tuple[Self, dict[CacheKey, Floats]]:
        """Score every output with the metrics that run the user's code, to be shown without it.

        `metrics` are the suite's own, loaded. `statistics` are by (scoring key, output's digest).
        An output's score covers only `rows`.

        Return the suite with those metrics' traits filled in, and the score tables to cache, by
        (`recorded_scores_key`, output's digest). The traits are the name, the unit and the other
        facts that are needed to show a score.
        """
        stored_metrics = []
        score_tables: dict[CacheKey, Floats] = {}
        for stored in self.metrics:
            metric = metrics[stored.label]
            if not runs_user_code(metric):
                stored_metrics.append(replace(stored, traits=None))
                continue

            scoring_key = self.scoring_key(metric)
            statistics_by_digest = {
                digest: table for (key, digest), table in statistics.items() if key == scoring_key
            }
            recorded = RecordedScores.from_statistics(metric, statistics_by_digest, rows)
            stored_metrics.append(replace(stored, traits=recorded.traits))
            recorded_key = self.recorded_scores_key(stored.signature)
            for digest, table in recorded.tables.items():
                score_tables[recorded_key, digest] = table
        return replace(self, metrics=stored_metrics), score_tables

    def load_metrics(self, history_path: Path, trust: Trust) -> dict[str, Metric]:
        """Load all the suite's metrics as `load_metric` does, and return them by label."""
        return {
            stored.label: self.load_metric(stored, history_path, trust) for stored in self.metrics
        }

    def load_metric(self, stored: StoredMetric, history_path: Path, trust: Trust) -> Metric:
        """Load a stored metric from its files as they are now, and prepare it for the test set.

        Give a notice if its signature has changed. Raise UntrustedCode if it names code that
        `trust` does not allow, and InputError if it cannot be loaded for another reason.
        """
        try:
            folder = stored.absolute_folder(history_path)
            metric = stored.load(folder, history_path, trust).prepare(self.corpus)
            signature = metric.signature(self.corpus)
        except InputError as error:
            moved_metric = self._load_from_current_folder(stored, history_path, trust)
            if moved_metric is not None:
                return moved_metric
            if isinstance(error, UntrustedCode):
                raise
            raise InputError(
                f"suite {self.name!r} cannot be scored with {stored.spec}: {error};"
                " restore it, or name the metrics with -m (`track add` stores them)"
            ) from None

        if signature != stored.signature:
            notice(
                f"{stored.spec} has changed since suite {self.name!r} was last scored,"
                " so every version is scored again"
            )
        return metric

    def _load_from_current_folder(
        self, stored: StoredMetric, history_path: Path, trust: Trust
    ) -> Metric | None:
        """Return the metric if its paths work from the current folder and give the same signature.

        This finds it when a history has been moved without its project. Otherwise return None.
        """
        try:
            metric = stored.load(Path(), history_path, trust).prepare(self.corpus)
            return metric if metric.signature(self.corpus) == stored.signature else None
        except UntrustedCode:
            raise
        except InputError:
            return None


def notify_of_changes(old: Suite, new: Suite, is_carried_over: bool) -> None:
    """Give a notice for each part of the test set that has changed, and for a change of metrics.

    A history that `is_carried_over` to other messages has its own notice about the source.
    """
    if new.unscored and new.unscored_keys != old.unscored_keys:
        notice(
            f"suite {new.name!r}: the QA checks still cover"
            f" {pluralise(len(new.unscored), 'message')} that no score does:"
            f" {list_keys(new.unscored_keys)}"
        )
    if old.is_new:
        if not new.metrics:
            notice(
                f"suite {new.name!r} has no references, so it has no metric, and the QA checks"
                " alone gate its versions; to score them too, give references (-r) to a later one"
            )
        return
    for key, part in new.test_set.items():
        if key not in _PART_NAMES or part == old.test_set.get(key):
            continue
        if key == "sources" and is_carried_over:
            continue
        if key == "lang" and old.corpus.lang == new.corpus.lang:
            continue  # only its spelling differs
        notice(f"suite {new.name!r}: stored the new {_PART_NAMES[key]}, for every version")

    if list(map(asdict, new.glossary)) != list(map(asdict, old.glossary)):
        terms = pluralise(len(new.glossary), "term")
        notice(f"suite {new.name!r}: stored the new glossary of {terms}, for every version")

    old_specs = ", ".join(metric.spec for metric in old.metrics)
    new_specs = ", ".join(metric.spec for metric in new.metrics)
    if old_specs != new_specs:
        replaced = f", in place of {old_specs}" if old_specs else ""
        notice(f"suite {new.name!r} is now scored with {new_specs}{replaced}")

"""A suite: a fixed test set with its metrics, and the rules for changing either."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mttune.corpus.beside import load_labels
from mttune.corpus.languages import language_code
from mttune.corpus.layout import Layout
from mttune.corpus.loading import NoReferences, load_corpus, load_test_set
from mttune.corpus.read_options import ALL, ReadOptions
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, as_specs, load_metrics
from mttune.metrics.stored import runs_user_code
from mttune.metrics.trust import Trust, UntrustedCode
from mttune.support.arrays import Floats
from mttune.support.files import file_digest, text_digest
from mttune.support.messages import notice
from mttune.tracking.hashed_language import hashed_language
from mttune.tracking.recorded import Recorded
from mttune.tracking.store import Store
from mttune.tracking.stored_metric import StoredMetric

_PART_NAMES = {
    "references": "references",
    "sources": "source text",
    "docs": "document ids",
    "domains": "domains",
    "lang": "language",
}


@dataclass(frozen=True, eq=False)
class Suite:
    name: str
    test_set: Mapping[
        str, Any
    ]  # `_PART_NAMES`, and how it was read; empty until the first version is added
    metrics: Sequence[StoredMetric] = ()
    pinned: str | None = None

    @classmethod
    def read(cls, store: Store, name: str) -> Self:
        if name not in store.suite_names():
            return cls(name, {})
        test_set, metrics, pinned = store.suite(name)
        return cls(name, test_set, [StoredMetric.from_row(row) for row in metrics], pinned)

    def write(self, store: Store) -> None:
        store.put_suite(self.name, self.test_set, [asdict(metric) for metric in self.metrics])

    @cached_property
    def corpus(self) -> Corpus:
        part = self.test_set.get
        references = [
            tuple(texts) for texts in part("references") or [()] * len(self.test_set["sources"])
        ]
        provenance = Provenance(layout=Layout(**part("layout", {})) if part("layout") else None)
        sources, docs, lang = part("sources"), part("docs"), part("lang")
        return Corpus(
            references, sources, docs, lang, f"suite {self.name!r}", provenance, self.corpus_is_raw
        )

    def scoring(self, metric: Metric) -> str:
        """Return a hash of all that decides a score, bar the output. Scores are compared only where it is equal."""
        return self.scoring_of(metric.signature(self.corpus), metric.code_files())

    def scoring_of(self, signature: str, code_files: Sequence[Path] = ()) -> str:
        """Return the `scoring` of a metric with this signature and this code."""
        lang = hashed_language(self.test_set.get("lang"))
        return text_digest([self.corpus.digest, lang, signature, *map(file_digest, code_files)])

    def record_key(self, signature: str) -> str:
        """Return what takes the place of `scoring` for a metric's recorded scores. It is known without its code."""
        return f"recorded {self.scoring_of(signature)}"

    def read_options(self, given: ReadOptions) -> ReadOptions:
        """Later versions are read as the first was."""
        lang = given.lang or self.test_set.get("lang")
        return replace(given, lang=lang, raw_text=given.raw_text or self.corpus_is_raw)

    @property
    def corpus_is_raw(self) -> bool:
        return bool(self.test_set.get("raw_text"))

    def read_parts(
        self,
        output: Any,
        references: References | None,
        sources: Text | None,
        docs: Text | None,
        domains: Text | None,
        options: ReadOptions,
    ) -> tuple[dict[str, Any], Provenance]:
        """Return the parts of a test set that were given, in their stored form, and how they were read.

        A new suite takes all that its files hold.
        """
        is_new, parts = not self.test_set, dict[str, Any]()
        holds_test_set = is_new and references is None and sources is None
        if holds_test_set and output is None:
            raise InputError(
                f"suite {self.name!r} is new: give its references (-r), or sources (-s)"
            )
        if references is None and sources is None and not is_new:
            corpus = self.corpus
            parts["docs"] = None if docs is None else load_labels(docs, "document", corpus, options)
        else:
            try:
                outputs = {"": output} if holds_test_set else {}
                loaded = load_test_set(
                    outputs, references, sources, docs, options, wants_references=holds_test_set
                )
                corpus = loaded.corpus
            except NoReferences as error:
                raise InputError(f"suite {self.name!r} is new: {error}") from None
            if not is_new and len(corpus) < len(self.corpus) and options.take is None:
                # The suite may have been stored with rows that are now left out by default.
                whole = load_corpus(references, sources, docs, replace(options, take=ALL))
                corpus = whole if len(whole) == len(self.corpus) else corpus
            layout = corpus.provenance.layout
            parts["references"] = (
                [list(texts) for texts in corpus.references] if corpus.has_references else None
            )
            parts["sources"] = corpus.sources if is_new or sources is not None else None
            parts["docs"] = corpus.docs if is_new or docs is not None else None
            parts["layout"] = layout.stored_form() if layout else None
        parts["lang"] = options.lang
        if is_new and not options.lang:
            parts["lang"] = next(
                (file.lang for file in corpus.provenance.inputs if file.lang), corpus.lang
            )
        parts["raw_text"] = options.raw_text or None
        parts["domains"] = (
            None if domains is None else load_labels(domains, "domain", corpus, options)
        )
        return {key: part for key, part in parts.items() if part is not None}, corpus.provenance

    def with_parts(self, parts: Mapping[str, Any], update: bool) -> Self:
        """Parts that the suite lacks are taken in. One that differs is refused, unless `update` is set."""
        for key, part in parts.items() if self.test_set else ():
            if key == "raw_text" and not self.corpus_is_raw:
                raise InputError(
                    f"suite {self.name!r} holds normalised text; --raw-text needs another suite (--suite NAME)"
                )
            if key not in _PART_NAMES or (
                key == "lang" and self.corpus.lang == language_code(part)
            ):
                continue
            what, stored = _PART_NAMES[key], self.test_set.get(key, part)
            if key != "lang" and len(part) != len(self.corpus):
                raise InputError(
                    f"suite {self.name!r} has {len(self.corpus)} segments, not the {len(part)} given as its {what};"
                    " another test set needs a suite of its own (--suite NAME)"
                )
            if part != stored and not update:
                rows = (row for row, text in enumerate(part) if text != stored[row])
                where = (
                    f"it is {stored}"
                    if key == "lang"
                    else f"the first change is in segment {next(rows) + 1}"
                )
                raise InputError(
                    f"this would change the {what} of suite {self.name!r} ({where}); start another suite"
                    " (--suite NAME), or pass --update-test-set to score every version again"
                )
        return replace(self, test_set={**self.test_set, **parts})

    def with_metrics(
        self, specs: MetricSpec | Sequence[MetricSpec], history: Path, trust: Trust
    ) -> tuple[Self, dict[str, Metric]]:
        """Return the suite with these metrics in place of its own, and the metrics, prepared."""
        given = as_specs(specs)
        loaded = load_metrics(given, trust_code=trust)
        if len(loaded) < len(given):
            raise InputError("the same metric is given twice")
        prepared = {label: metric.prepare(self.corpus) for label, metric in loaded.items()}
        stored = [
            StoredMetric.of(label, spec, metric, prepared[label].signature(self.corpus), history)
            for spec, (label, metric) in zip(given, loaded.items(), strict=True)
        ]
        return replace(self, metrics=stored), prepared

    def with_signatures(self, metrics: Mapping[str, Metric]) -> Self:
        """Return the suite, with its record of each metric's signature brought up to date."""
        current = [
            replace(stored, signature=metrics[stored.label].signature(self.corpus))
            for stored in self.metrics
        ]
        return replace(self, metrics=current)

    def with_records(
        self, metrics: Mapping[str, Metric], statistics: Mapping[tuple[str, str], Floats]
    ) -> tuple[Self, dict[tuple[str, str], Floats]]:
        """Record the scores of those of its metrics that run code, from statistics by (scoring, digest).

        Returns the suite with their traits, and their tables by (record key, digest).
        """
        current = []
        tables: dict[tuple[str, str], Floats] = {}
        for stored in self.metrics:
            metric = metrics[stored.label]
            traits = None
            if runs_user_code(metric):
                scoring = self.scoring(metric)
                own = {
                    digest: table for (key, digest), table in statistics.items() if key == scoring
                }
                record = Recorded.of(metric, own)
                traits = record.traits
                tables |= {
                    (self.record_key(stored.signature), digest): rows
                    for digest, rows in record.tables.items()
                }
            current.append(replace(stored, traits=traits))
        return replace(self, metrics=current), tables

    def load_metrics(self, history: Path, trust: Trust) -> dict[str, Metric]:
        """Return the suite's metrics, prepared, as their files are now."""
        return {stored.label: self.load_metric(stored, history, trust) for stored in self.metrics}

    def load_metric(self, stored: StoredMetric, history: Path, trust: Trust) -> Metric:
        """Return one of the suite's metrics, prepared, as its files are now."""
        try:
            metric = stored.load(stored.home(history), history, trust).prepare(self.corpus)
            signature = metric.signature(self.corpus)
        except InputError as error:
            if (moved := self._in_current_folder(stored, history, trust)) is not None:
                return moved
            if isinstance(error, UntrustedCode):
                raise
            raise InputError(
                f"suite {self.name!r} cannot be scored with {stored.spec}: {error}; restore it, or name the"
                " metrics with -m (`track add` stores them)"
            ) from None
        if signature != stored.signature:
            notice(
                f"{stored.spec} is not as it was when suite {self.name!r} was last scored: scoring every version again"
            )
        return metric

    def _in_current_folder(
        self, stored: StoredMetric, history: Path, trust: Trust
    ) -> Metric | None:
        """Return the metric if the very same is found here, as when a history has moved without its project."""
        try:
            metric = stored.load(Path(), history, trust).prepare(self.corpus)
            return metric if metric.signature(self.corpus) == stored.signature else None
        except UntrustedCode:
            raise
        except InputError:
            return None


def notice_changes(old: Suite, new: Suite) -> None:
    if not old.test_set:
        return
    for key, part in new.test_set.items():
        differs = key in _PART_NAMES and part != old.test_set.get(key)
        if differs and (key != "lang" or old.corpus.lang != new.corpus.lang):
            notice(f"suite {new.name!r}: stored the new {_PART_NAMES[key]}, for every version")
    before, after = (", ".join(metric.spec for metric in suite.metrics) for suite in (old, new))
    if before != after:
        notice(f"suite {new.name!r} is now scored with {after}, in place of {before}")

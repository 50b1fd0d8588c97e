"""A suite: a fixed test set with its metrics, and the rules for changing either."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mttune.corpus.languages import language_code
from mttune.corpus.lining_up import Layout
from mttune.corpus.loading import NoReferences, load_labels, load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, InputFile, Provenance, References, Text
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.registry import METRICS
from mttune.metrics.specs import MetricSpec, as_specs, load_metric, load_metrics
from mttune.params import show
from mttune.support.files import file_digest, text_digest
from mttune.support.messages import notice
from mttune.tracking.store import Store

_PART_NAMES = {
    "references": "references",
    "sources": "source text",
    "docs": "document ids",
    "domains": "domains",
    "lang": "language",
}


@dataclass(frozen=True)
class StoredMetric:
    label: str
    spec: str
    folder: str  # where the spec's paths start, relative to the history, so that a project can move as a whole
    signature: str


@dataclass(frozen=True, eq=False)
class Suite:
    name: str
    test_set: Mapping[str, Any]  # `_PART_NAMES`, and how it was read; empty until the first version is added
    metrics: Sequence[StoredMetric] = ()
    pinned: str | None = None

    @classmethod
    def read(cls, store: Store, name: str) -> Self:
        if name not in store.suite_names():
            return cls(name, {})
        test_set, metrics, pinned = store.suite(name)
        return cls(name, test_set, [StoredMetric(**metric) for metric in metrics], pinned)

    def write(self, store: Store) -> None:
        store.put_suite(self.name, self.test_set, [asdict(metric) for metric in self.metrics])

    @cached_property
    def corpus(self) -> Corpus:
        part = self.test_set.get
        references = [tuple(texts) for texts in part("references") or [()] * len(self.test_set["sources"])]
        provenance = Provenance(layout=Layout(**part("layout", {})) if part("layout") else None)
        sources, docs, lang = part("sources"), part("docs"), part("lang")
        return Corpus(references, sources, docs, lang, f"suite {self.name!r}", provenance, self.corpus_is_raw)

    def scoring(self, metric: Metric) -> str:
        """A hash of all that decides a score, bar the output. Scores are compared only where it is equal."""
        code = map(file_digest, metric.code_files())
        return text_digest([self.corpus.digest, self.corpus.lang or "", metric.signature(self.corpus), *code])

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
    ) -> tuple[dict[str, Any], Sequence[InputFile]]:
        """The parts of a test set that were given, in their stored form. A new suite takes all that its files hold."""
        is_new, parts = not self.test_set, dict[str, Any]()
        holds_test_set = is_new and references is None and sources is None
        if holds_test_set and output is None:
            raise InputError(f"suite {self.name!r} is new: give its references (-r), or sources (-s)")
        if references is None and sources is None and not is_new:
            corpus, inputs = self.corpus, list[InputFile]()
            parts["docs"] = None if docs is None else load_labels(docs, "document", corpus, options)
        else:
            try:
                outputs = {"": output} if holds_test_set else {}
                loaded = load_test_set(outputs, references, sources, docs, options, wants_references=holds_test_set)
                corpus = loaded.corpus
            except NoReferences as error:
                raise InputError(f"suite {self.name!r} is new: {error}") from None
            layout, inputs = corpus.provenance.layout, list(corpus.provenance.inputs)
            parts["references"] = [list(texts) for texts in corpus.references] if corpus.has_references else None
            parts["sources"] = corpus.sources if is_new or sources is not None else None
            parts["docs"] = corpus.docs if is_new or docs is not None else None
            parts["layout"] = asdict(layout) if layout and (layout.kept or layout.ids or layout.docs) else None
        parts["lang"] = options.lang or (
            next((each.lang for each in inputs if each.lang), corpus.lang) if is_new else None
        )
        parts["raw_text"] = options.raw_text or None
        parts["domains"] = None if domains is None else load_labels(domains, "domain", corpus, options)
        return {key: part for key, part in parts.items() if part is not None}, inputs

    def with_parts(self, parts: Mapping[str, Any], update: bool) -> Self:
        """Parts that the suite lacks are taken in. One that differs is refused, unless `update` is set."""
        for key, part in parts.items() if self.test_set else ():
            if key == "raw_text" and not self.corpus_is_raw:
                raise InputError(
                    f"suite {self.name!r} holds normalised text; --raw-text needs another suite (--suite NAME)"
                )
            if key not in _PART_NAMES or (key == "lang" and self.corpus.lang == language_code(part)):
                continue
            what, stored = _PART_NAMES[key], self.test_set.get(key, part)
            if key != "lang" and len(part) != len(self.corpus):
                raise InputError(
                    f"suite {self.name!r} has {len(self.corpus)} segments, not the {len(part)} given as its {what};"
                    " another test set needs a suite of its own (--suite NAME)"
                )
            if part != stored and not update:
                rows = (row for row, text in enumerate(part) if text != stored[row])
                where = f"it is {stored}" if key == "lang" else f"the first change is in segment {next(rows) + 1}"
                raise InputError(
                    f"this would change the {what} of suite {self.name!r} ({where}); start another suite"
                    " (--suite NAME), or pass --update-test-set to score every version again"
                )
        return replace(self, test_set={**self.test_set, **parts})

    def with_metrics(self, specs: MetricSpec | Sequence[MetricSpec], home: Path) -> tuple[Self, dict[str, Metric]]:
        """The suite with these metrics in place of its own, and the metrics, prepared."""
        given = as_specs(specs)
        loaded = load_metrics(given)
        if len(loaded) < len(given):
            raise InputError("the same metric is given twice")
        prepared = {label: metric.prepare(self.corpus) for label, metric in loaded.items()}
        folder = os.path.relpath(Path.cwd(), home)
        stored = [
            StoredMetric(label, _as_text(spec), folder, metric.signature(self.corpus))
            for spec, (label, metric) in zip(given, prepared.items(), strict=True)
        ]
        return replace(self, metrics=stored), prepared

    def with_signatures(self, metrics: Mapping[str, Metric]) -> Self:
        """The suite, with its record of each metric's signature brought up to date."""
        current = [replace(each, signature=metrics[each.label].signature(self.corpus)) for each in self.metrics]
        return replace(self, metrics=current)

    def load_metrics(self, home: Path, skip_missing: bool = False) -> dict[str, Metric]:
        """The suite's metrics, prepared, as their files are now."""
        metrics = {}
        for stored in self.metrics:
            try:
                metrics[stored.label] = self._load(stored, home)
            except InputError as error:
                cause = (
                    f"suite {self.name!r} cannot be scored with {stored.spec}: {error}; restore it, or name the"
                    " metrics with -m (`track add` stores them)"
                )
                if not skip_missing:
                    raise InputError(cause) from None
                notice(cause)
        return metrics

    def _load(self, stored: StoredMetric, home: Path) -> Metric:
        def starting_in(folder: Path) -> tuple[Metric, str]:
            metric = load_metric(stored.spec, folder).prepare(self.corpus)
            return metric, metric.signature(self.corpus)

        try:
            metric, signature = starting_in(Path(os.path.normpath(home / stored.folder)))
        except InputError:
            with suppress(InputError):  # the history may have moved without its project
                metric, signature = starting_in(Path())
                if signature == stored.signature:
                    return metric
            raise
        if signature != stored.signature:
            notice(
                f"{stored.spec} is not as it was when suite {self.name!r} was last scored: scoring every version again"
            )
        return metric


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


def _as_text(spec: MetricSpec) -> str:
    """A spec that can be stored."""
    if isinstance(spec, str | os.PathLike):
        return os.fspath(spec)
    if output := getattr(spec, "output", None):  # the file of a fit
        return str(output)
    spec = load_metric(spec)
    target = f"{type(spec).__module__}:{type(spec).__qualname__}"
    name = spec.name if METRICS.targets().get(spec.name) == target else target
    changed = {key: getattr(spec, key) for key, p in spec.declared().items() if getattr(spec, key) != p.default}
    text = ":".join([name, ",".join(f"{key}={show(value)}" for key, value in changed.items())]).removesuffix(":")
    with suppress(InputError):
        if load_metric(text) == spec:
            return text
    raise InputError(f"a history cannot store this {spec.name} object; give it as a spec or a fitted metric file")

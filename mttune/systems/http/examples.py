"""Choosing few-shot examples for an LLM: the post-edits whose sources are most like the segment.

While a system is tuned or tested, an example must not leak the reference. So a segment is never
shown its own post-edit, one from its own document, or one from the test set. Texts are compared by
a key that ignores case, spacing and punctuation. A "leak label" names a document or a segment, and
an example would leak to a segment with which it shares one.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.language.retrieval import Retriever
from mttune.support.arrays import Ints
from mttune.support.files import cached_by_content

MAX_SHOTS = 32  # examples in one request

_SPARE_NEIGHBOURS = 16  # retrieved beyond the number wanted, in case some would leak


class FewShotExample(NamedTuple):
    """A source and its post-edit, retrieved for a segment that is to be translated."""

    similarity: float  # the tf-idf cosine between that segment and this source, from 0 to 1
    source: str
    post_edit: str


class FewShotSelector:
    """A searchable set of (source, post-edit) pairs."""

    def __init__(self, corpus: Corpus) -> None:
        """Index a corpus, keeping only the last post-edit of a source that occurs several times."""
        if corpus.sources is None or not corpus.has_references:
            raise InputError(
                f"{corpus.origin}: examples need both the source text and its post-edit"
            )
        latest_pairs = {}
        for source, references in zip(corpus.sources, corpus.references, strict=True):
            if source.strip():
                latest_pairs[_match_key(source)] = (source, references[0])
        # These three lists have a row for each example.
        self._keys = list(latest_pairs)
        self._sources = [source for source, _ in latest_pairs.values()]
        self._post_edits = [post_edit for _, post_edit in latest_pairs.values()]

        # For each source's key, the ids of the documents that it occurs in.
        self._docs_of_key: dict[str, set[str]] = {}
        docs = corpus.docs or [""] * len(corpus)
        for source, doc in zip(corpus.sources, docs, strict=True):
            source_docs = self._docs_of_key.setdefault(_match_key(source), set())
            if doc:
                source_docs.add(doc)

    @cached_property
    def _retriever(self) -> Retriever:
        """The search index over all the examples' sources."""
        return Retriever(self._sources)

    def nearest(self, sources: Sequence[str], count: int) -> list[list[FewShotExample]]:
        """Return up to `count` examples for each source, the most similar first."""
        neighbours = self._retriever.nearest(sources, count)
        examples = []
        for index in range(len(sources)):
            rows = neighbours.rows[index].tolist()  # padded with -1 if there are too few
            similarities = neighbours.similarities[index].tolist()
            hits = zip(rows, similarities, strict=True)
            examples.append(
                [self._example(row, similarity) for row, similarity in hits if row >= 0]
            )
        return examples

    def nearest_without_leaks(
        self, corpus: Corpus, test: Corpus | None, count: int
    ) -> dict[str, list[FewShotExample]]:
        """Return up to `count` examples for each source of a corpus, the most similar first.

        Examples that share a source, a document or a post-edit with the segment, or with any
        segment of the test set, are left out. The result is keyed by the source's text. `test` is
        None if there is no test set, and may be `corpus` itself.
        """
        labels = self._leak_labels(corpus)
        test_labels = self._leak_labels(test) if test else {}
        usable_rows = np.flatnonzero([key not in test_labels for key in self._keys])
        if len(usable_rows) == len(self._keys):
            retriever = self._retriever
        else:
            retriever = Retriever([self._sources[row] for row in usable_rows])

        # A long document's own segments could fill the whole list, so the search itself skips the
        # examples in the query's group. It takes only one group for each text: the first label.
        sources = list(dict.fromkeys(corpus.sources or ()))
        group_numbers: dict[str, int] = {}
        query_groups = _number_groups(map(_match_key, sources), labels, group_numbers)
        example_groups = _number_groups(self._keys, labels, group_numbers)[usable_rows]
        neighbours = retriever.nearest(
            sources, count + _SPARE_NEIGHBOURS, groups=(query_groups, example_groups)
        )

        # Now filter by all the labels.
        examples_of_source = {}
        for index, source in enumerate(sources):
            source_labels = labels[_match_key(source)]
            hits = neighbours.rows[index].tolist()  # padded with -1 if there are too few
            similarities = neighbours.similarities[index].tolist()
            examples = []
            for hit, similarity in zip(hits, similarities, strict=True):
                if hit < 0:
                    continue
                row = int(usable_rows[hit])
                if source_labels.isdisjoint(labels.get(self._keys[row], ())):
                    examples.append(self._example(row, similarity))
            examples_of_source[source] = examples[:count]
        return examples_of_source

    def _example(self, row: int, similarity: float) -> FewShotExample:
        return FewShotExample(similarity, self._sources[row], self._post_edits[row])

    def _leak_labels(self, corpus: Corpus) -> dict[str, set[str]]:
        """Return labels for source keys, such that an example leaks to a segment if they share one.

        Each of the corpus's sources is labelled with its documents, or with itself if there are no
        document ids. An example gets those labels if it has the same source, is from the same
        document, or has the same post-edit. Other examples have no entry.
        """
        labels: defaultdict[str, set[str]] = defaultdict(set)
        for row, source in enumerate(corpus.sources or ()):
            key = _match_key(source)
            labels[key].add(f"document {corpus.docs[row]}" if corpus.docs else f"segment {key}")

        labels_of_doc = self._match_documents(corpus, labels)
        for key, docs in self._docs_of_key.items():
            for doc in docs & labels_of_doc.keys():
                labels[key] |= labels_of_doc[doc]

        labels_of_reference: defaultdict[str, set[str]] = defaultdict(set)
        for source, references in zip(corpus.sources or (), corpus.references, strict=False):
            for reference in references:
                labels_of_reference[_match_key(reference)] |= labels[_match_key(source)]
        for key, post_edit in zip(self._keys, self._post_edits, strict=True):
            post_edit_key = _match_key(post_edit)
            if post_edit_key in labels_of_reference:
                labels[key] |= labels_of_reference[post_edit_key]
        return dict(labels)

    def _match_documents(self, corpus: Corpus, labels: dict[str, set[str]]) -> dict[str, set[str]]:
        """Return the labels to give each of the examples' documents that is also in the corpus.

        Documents are matched by name, or by a source that they share. `labels` has the labels of
        the corpus's sources.
        """
        # Two files may both number their documents from 1, so a number is not taken for a name.
        names = {doc for doc in corpus.docs or () if not doc.isdecimal()}
        labels_of_doc = {doc: {f"document {doc}"} for doc in names}
        for key in labels.keys() & self._docs_of_key.keys():
            # A stock phrase that occurs in several documents does not identify any of them.
            if len(self._docs_of_key[key]) != 1:
                continue
            [doc] = self._docs_of_key[key]
            doc_labels = labels_of_doc.setdefault(doc, set())
            # This label ties the document's other examples to the shared source, even if the corpus
            # has no document ids.
            doc_labels.add(f"examples {doc}")
            doc_labels.update(label for label in labels[key] if label.startswith("document "))
        return labels_of_doc


def _number_groups(
    keys: Iterable[str], labels: dict[str, set[str]], group_numbers: dict[str, int]
) -> Ints:
    """Return a number for each key's alphabetically first label. Unlabelled keys share a number.

    New labels are added to `group_numbers`, so that several calls can share one numbering.
    """
    groups = []
    for key in keys:
        first_label = min(labels[key]) if key in labels else ""
        groups.append(group_numbers.setdefault(first_label, len(group_numbers)))
    return np.array(groups, int)


def match_own_sets(sources: Sequence[str], own_sets: Sequence[Corpus]) -> dict[str, str]:
    """If `sources` are a config's own tuning or test text, map each to its spelling in those sets.

    They count as its own text if at least half of them are in the sets, or if they include most of
    one set. Otherwise return {}: a new job that repeats some old segments may see their post-edits.
    Sources that are in no set have no entry.
    """
    source_keys = {_match_key(source) for source in sources if source.strip()}
    spelling_of_key: dict[str, str] = {}
    includes_most_of_a_set = False
    for corpus in own_sets:
        in_set = {_match_key(source): source for source in corpus.sources or () if source.strip()}
        spelling_of_key |= in_set
        if len(in_set.keys() & source_keys) > len(in_set) / 2:
            includes_most_of_a_set = True
    is_half_in_sets = len(spelling_of_key.keys() & source_keys) >= len(source_keys) / 2
    if not (includes_most_of_a_set or is_half_in_sets):
        return {}
    return {
        source: spelling_of_key[_match_key(source)]
        for source in sources
        if _match_key(source) in spelling_of_key
    }


def _match_key(text: str) -> str:
    """Return a key that is the same for texts which differ only in case, spaces and punctuation.

    A text without letters or digits is its own key, once it is stripped.
    """
    return re.sub(r"[\W_]+", "", text.casefold()) or text.strip()


@cached_by_content
def load_examples(spec: str, options: ReadOptions) -> FewShotSelector:
    """Read and index a file of post-edits, once for each version of the file.

    `spec` is the file's path.
    """
    return FewShotSelector(load_corpus(spec, options=options))

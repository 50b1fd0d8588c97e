"""What an LLM is shown beside a segment: the most similar post-edits, and the glossary's terms."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mttune.corpus.glossary import Term, read_glossary
from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.language.phrases import find_phrase
from mttune.language.retrieval import Retriever
from mttune.support.files import cached_by_content
from mttune.support.messages import counted, notice

MOST_SHOTS = 32

_SPARE = 16  # neighbours that are fetched in case some must be held back
_SHORTEST_WITH_ENDINGS = 4


class Example(NamedTuple):
    similarity: float
    source: str
    post_edit: str


class Examples:
    def __init__(self, corpus: Corpus) -> None:
        """Of a source that was post-edited several times, the latest stands."""
        if corpus.sources is None or not corpus.has_references:
            raise InputError(
                f"{corpus.origin}: examples need both the source text and its post-edit"
            )
        docs = corpus.docs or [""] * len(corpus)
        segments = zip(corpus.sources, corpus.references, strict=True)
        latest = {
            _key(source): (source, references[0])
            for source, references in segments
            if source.strip()
        }
        self._pairs, self._keys = list(latest.values()), list(latest)
        self._docs: defaultdict[str, set[str]] = defaultdict(set)
        for source, doc in zip(corpus.sources, docs, strict=True):
            self._docs[_key(source)].update(filter(None, [doc]))

    @cached_property
    def _retriever(self) -> Retriever:
        return Retriever([source for source, _ in self._pairs])

    def nearest(self, sources: Sequence[str], count: int) -> list[list[Example]]:
        """For each source, the most similar first."""
        found = self._retriever.nearest(sources, count)
        return [
            [
                self._example(row, similarity)
                for row, similarity in zip(rows, similarities, strict=True)
                if row >= 0
            ]
            for rows, similarities in zip(
                found.rows.tolist(), found.similarities.tolist(), strict=True
            )
        ]

    def nearest_apart(
        self, corpus: Corpus, test: Corpus | None, count: int
    ) -> dict[str, list[Example]]:
        """By source. None is the segment's own post-edit, is from its own document, or has to do with the test set."""
        homes, held_out = self._homes(corpus), self._homes(test) if test else {}
        is_usable = np.array([key not in held_out for key in self._keys], bool)
        sources, shown = list(dict.fromkeys(corpus.sources or ())), {}
        # A long document's own segments could fill the list, so the search itself passes over them.
        numbers: dict[str, int] = {}
        own, theirs = (
            [
                numbers.setdefault(min(homes[key]) if key in homes else "", len(numbers))
                for key in keys
            ]
            for keys in (map(_key, sources), self._keys)
        )
        usable = np.flatnonzero(is_usable)
        retriever = (
            self._retriever
            if is_usable.all()
            else Retriever([self._pairs[row][0] for row in usable])
        )
        found = retriever.nearest(
            sources, count + _SPARE, (np.array(own, int), np.array(theirs, int)[usable])
        )
        for source, rows, similarities in zip(
            sources, found.rows.tolist(), found.similarities.tolist(), strict=True
        ):
            key = _key(source)
            pairs = (
                (int(usable[row]), each)
                for row, each in zip(rows, similarities, strict=True)
                if row >= 0
            )
            apart = [
                pair for pair in pairs if homes[key].isdisjoint(homes.get(self._keys[pair[0]], ()))
            ]
            shown[source] = [self._example(row, similarity) for row, similarity in apart[:count]]
        return shown

    def _example(self, row: int, similarity: float) -> Example:
        return Example(similarity, *self._pairs[row])

    def _homes(self, corpus: Corpus) -> dict[str, set[str]]:
        """The documents of each of the corpus's sources, and of each example with the same document or post-edit."""
        homes: defaultdict[str, set[str]] = defaultdict(set)
        for row, source in enumerate(corpus.sources or ()):
            homes[_key(source)].add(
                f"document {corpus.docs[row]}" if corpus.docs else f"segment {_key(source)}"
            )
        # Two files may both number their documents from 1, so only a name is taken to mean the same in each.
        named = {doc for doc in corpus.docs or () if not doc.isdecimal()}
        linked = {doc: {f"document {doc}"} for doc in named}
        for key in homes.keys() & self._docs.keys():
            if len(self._docs[key]) == 1:  # a stock phrase does not show which document is which
                linked.setdefault(min(self._docs[key]), set()).add(
                    f"examples {min(self._docs[key])}"
                )
                linked[min(self._docs[key])].update(
                    each for each in homes[key] if each.startswith("document ")
                )
        for key, docs in self._docs.items():
            for doc in docs & linked.keys():
                homes[key] |= linked[doc]
        by_edit: defaultdict[str, set[str]] = defaultdict(set)
        for source, references in zip(corpus.sources or (), corpus.references, strict=False):
            for reference in references:
                by_edit[_key(reference)] |= homes[_key(source)]
        for key, (_, edit) in zip(self._keys, self._pairs, strict=True):
            if _key(edit) in by_edit:
                homes[key] |= by_edit[_key(edit)]
        return dict(homes)


def own_segments(sources: Sequence[str], corpora: Sequence[Corpus]) -> dict[str, str]:
    """If `sources` are a config's own text, map those that are in it to their spelling there. Else return nothing.

    They are its own text if half of them or more are in its sets, or if they hold most of one set. A new job that
    repeats some old segments is neither, and may be shown their post-edits.
    """
    given = {_key(source) for source in sources if source.strip()}
    spellings: dict[str, str] = {}
    holds_a_set = False
    for corpus in corpora:
        own = {_key(source): source for source in corpus.sources or () if source.strip()}
        spellings |= own
        holds_a_set = holds_a_set or len(own.keys() & given) > len(own) / 2
    if not holds_a_set and len(spellings.keys() & given) < len(given) / 2:
        return {}
    return {source: spellings[_key(source)] for source in sources if _key(source) in spellings}


def _key(text: str) -> str:
    """The same for texts that differ only in case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold()) or text.strip()


@cached_by_content
def load_examples(spec: str, options: ReadOptions) -> Examples:
    return Examples(load_corpus(spec, options=options))


@cached_by_content
def load_terms(path: str, options: ReadOptions) -> list[Term]:
    terms = read_glossary(path, options)
    if unusable := sum(not term.source for term in terms):
        notice(
            f"{path} gives no source for {counted(unusable, 'term')}, which the prompt therefore never shows"
        )
    return [term for term in terms if term.source]


def terms_in(source: str, terms: Sequence[Term]) -> list[Term]:
    """Whole words in any case. A longer term may have an ending of two letters, as a plural has."""
    folded = " ".join(source.lower().split())
    likely = (term for term in terms if term.source.lower() in folded)
    with_endings = ((term, 2 * (len(term.source) >= _SHORTEST_WITH_ENDINGS)) for term in likely)
    return [
        term for term, ending in with_endings if any(find_phrase(term.source, source, True, ending))
    ]


def glossary_text(terms: Sequence[Term]) -> str:
    lines = dict.fromkeys(f"{term.source} = {term.target}" for term in terms)
    return "\n".join(["Translate these terms as follows:", *lines]) if lines else ""

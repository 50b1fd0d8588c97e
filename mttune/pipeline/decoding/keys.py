"""Computing the keys under which a text's translations are cached.

A key has two parts. The *setting key* is shared by all segments: it names the system's cache
namespace and its parameter values. The *row key* identifies one segment: it is usually the source,
with the draft and the document where those can change the translation.

A *namespace* holds the translations that a system made while it behaved in one way. A *draft* is an
existing translation, for a system that corrects one. `live` is the loaded system, and a *row* is an
index into the corpus.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Values, is_same_value
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import document_rows
from mttune.support.files import text_digest
from mttune.systems.base import Batch


@dataclass(frozen=True)
class CacheKeys:
    """The keys of one text under one setting of the parameters, and the text itself."""

    setting_key: str
    row_keys: list[str]  # rows with equal keys share one translation
    sources: list[str]
    drafts: list[str] | None  # raw output, for a system that corrects it
    documents: list[list[int]]  # the rows of each document; empty unless they are decoded whole

    def batch(self, rows: list[int], values: Values) -> Batch:
        """Return the input for a call to the system that decodes these rows."""
        sources = [self.sources[row] for row in rows]
        drafts = self.drafts and [self.drafts[row] for row in rows]
        return Batch(sources, values, drafts)

    def sources_by_key(self, rows: Iterable[int]) -> dict[str, str]:
        """Return the source text of these rows, by row key."""
        return {self.row_keys[row]: self.sources[row] for row in rows}

    def split_into_calls(self, rows: list[int], size: int) -> list[list[int]]:
        """Return the rows to send in each call to the system, so that all of `rows` are decoded.

        A call has at most `size` rows. If documents are decoded whole, each call is instead one
        document that holds a wanted row, and identical documents are sent only once.
        """
        if not self.documents:
            return [rows[first : first + size] for first in range(0, len(rows), size)]
        wanted_keys = {self.row_keys[row] for row in rows}
        by_first_key = {}
        for document in self.documents:
            if any(self.row_keys[row] in wanted_keys for row in document):
                by_first_key[self.row_keys[document[0]]] = document
        return list(by_first_key.values())


def cache_keys(live: LiveSystem, corpus: Corpus, values: Values, nbest: bool) -> CacheKeys:
    """Return the cache keys of a corpus's translations, or with `nbest` of its n-best lists.

    Where a system is asked several times for each segment, `values` are those of one such sample.
    """
    sources = list(corpus.sources or ())
    # By default these are the values and the sources themselves. A system that is prompted with
    # examples puts a hash of those in each row key.
    values, row_keys = live.system.cache_keys(sources, values)

    drafts = None
    if live.system.takes_draft:
        if corpus.drafts is None:
            raise InputError(
                f"the {live.system.name} system corrects drafts, and {corpus.origin} has none"
            )
        drafts = list(corpus.drafts)
        row_keys = [
            f"{text_digest([draft])}\n{key}" for draft, key in zip(drafts, row_keys, strict=True)
        ]

    documents = []
    if live.batching.documents or live.sends_text_whole:
        documents = document_rows(len(sources), corpus.docs)
    for rows in documents:
        # A translation made in context is valid only at the same position in the same document.
        document_digest = text_digest([row_keys[row] for row in rows])
        for position, row in enumerate(rows):
            row_keys[row] = f"{document_digest} {position}\n{row_keys[row]}"

    return CacheKeys(
        setting_key=_setting_key(live, values, nbest),
        row_keys=row_keys,
        sources=sources,
        drafts=drafts,
        documents=documents,
    )


def _setting_key(live: LiveSystem, values: Values, nbest: bool) -> str:
    """Return the part of the key that all segments share.

    A parameter that was added to the system's class after the namespace was created is left out
    while it has its default. So adding a parameter does not invalidate the cache.
    """
    added = live.added_parameter_defaults
    keyed_values = {}
    for name, value in values.items():
        if not (name in added and is_same_value(value, added[name])):
            keyed_values[name] = value
    # A system that has no namespace is identified by the hash of its settings.
    return json.dumps([live.namespace or live.fingerprint, nbest, keyed_values], sort_keys=True)

"""The keys under which the cache holds a text's translations."""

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
class Keys:
    """The keys of one text under one setting."""

    setting: str
    of_rows: list[str]
    sources: list[str]
    drafts: list[str] | None  # for a system that takes them
    documents: list[list[int]]  # the rows of each, if they are decoded whole

    def batch(self, rows: list[int], values: Values) -> Batch:
        """Return what the system is given for these rows."""
        sources = [self.sources[row] for row in rows]
        drafts = self.drafts and [self.drafts[row] for row in rows]
        return Batch(sources, values, drafts)

    def sources_by_key(self, rows: Iterable[int]) -> dict[str, str]:
        return {self.of_rows[row]: self.sources[row] for row in rows}

    def calls_for(self, rows: list[int], size: int) -> list[list[int]]:
        """Split rows into calls: of at most `size` rows, or else the distinct documents that hold them."""
        if not self.documents:
            return [rows[first : first + size] for first in range(0, len(rows), size)]
        wanted = {self.of_rows[row] for row in rows}
        by_first_key = {}
        for document in self.documents:
            if any(self.of_rows[row] in wanted for row in document):
                by_first_key[self.of_rows[document[0]]] = document
        return list(by_first_key.values())


def cache_keys(live: LiveSystem, corpus: Corpus, values: Values, nbest: bool) -> Keys:
    """Return the keys of a corpus. `values` are those of one sample."""
    sources = list(corpus.sources or ())
    values, keys = live.system.cache_keys(sources, values)
    drafts = None
    if live.system.takes_draft:
        if corpus.drafts is None:
            raise InputError(
                f"the {live.system.name} system corrects drafts, and {corpus.origin} has none"
            )
        drafts = list(corpus.drafts)
        keys = [f"{text_digest([draft])}\n{key}" for draft, key in zip(drafts, keys, strict=True)]
    is_whole = live.batching.documents or live.sends_text_whole
    documents = document_rows(len(sources), corpus.docs) if is_whole else []
    for rows in documents:
        # A translation stands only for its own place in its own document.
        digest = text_digest([keys[row] for row in rows])
        for place, row in enumerate(rows):
            keys[row] = f"{digest} {place}\n{keys[row]}"
    return Keys(_setting_key(live, values, nbest), keys, sources, drafts, documents)


def _setting_key(live: LiveSystem, values: Values, nbest: bool) -> str:
    """Return the part of a key that all segments share. A newer field at its default is as if it were not there."""
    newer = live.newer_defaults
    keyed = {
        name: value
        for name, value in values.items()
        if not (name in newer and is_same_value(value, newer[name]))
    }
    return json.dumps([live.edition or live.fingerprint, nbest, keyed], sort_keys=True)

"""Choosing which cached text to decode again, to check that a system has not changed.

The unit is a *passage*: one segment, or a whole document for a system that uses context. Only a few
can be afforded, so they are picked to exercise as much of the system as possible.
`revalidation.py` decodes them, and compares the replies.

`live` is the loaded system, and `values` has one value for each of its parameters. `CacheKeys` has
a text's sources and cache keys by row, and the rows of each document if those are decoded whole.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.keys import CacheKeys, cache_keys

# So many of the longest passages are tried first. They exercise most of the system, and only they
# reveal a limit on length.
_LONGEST_FIRST = 10


@dataclass(frozen=True, eq=False)
class Passage:
    """A segment, or a document that is decoded whole, with its cached replies."""

    sources: list[str]
    # For each source, its translation or its `NBest`. None if it is not cached or was refused.
    replies: list[Any]
    drafts: list[str] | None = None  # raw output, for a system that corrects it

    def __len__(self) -> int:
        """Return the number of segments."""
        return len(self.sources)

    @cached_property
    def outputs(self) -> list[str]:
        """Each segment's cached translation: the top of an n-best list, or "" if there is none."""
        outputs = []
        for reply in self.replies:
            if isinstance(reply, NBest):
                outputs.append(reply.best()[0])
            else:
                outputs.append(reply or "")
        return outputs

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        """The distinct words and punctuation of the sources and the outputs."""
        text = " ".join([*self.sources, *self.outputs])
        return frozenset(re.findall(r"\w+|\S", text))

    def head(self, size: int) -> "Passage":
        """Return a passage of only the first `size` segments."""
        drafts = self.drafts and self.drafts[:size]
        return Passage(self.sources[:size], self.replies[:size], drafts)


def cached_passages(
    live: LiveSystem,
    cache: Cache,
    corpora: Sequence[Corpus],
    values: Values,
    nbest: bool,
    max_segments: int,
) -> list[Passage]:
    """Return distinct passages, from all over the corpora, that are cached for these values.

    The last passage may take the total past `max_segments`. Where a system is asked several times
    for each segment, only the first sample is looked up. With `nbest`, the replies are n-best
    lists.
    """
    first_sample = live.system.values_per_sample(values)[0]
    keys_by_corpus = [cache_keys(live, corpus, first_sample, nbest) for corpus in corpora]
    passages: list[Passage] = []
    seen_keys: set[str] = set()
    segments = 0
    for keys, rows in _passage_rows(keys_by_corpus):
        sources = keys.sources_by_key(rows)
        is_blank = not "".join(sources.values()).strip()
        if is_blank or seen_keys.issuperset(sources):
            continue
        seen_keys.update(sources)

        hits = cache.get(keys.setting_key, sources, feature_names=live.parameters.weights)
        # A content filter's refusal says nothing about the model.
        usable = {key: result.reply for key, result in hits.items() if not result.refused}
        if usable:
            replies = [usable.get(key) for key in sources]
            batch = keys.batch(rows, first_sample)
            passages.append(Passage(batch.sources, replies, batch.drafts))
            segments += len(rows)
        if segments >= max_segments:
            break
    return passages


def _passage_rows(keys_by_corpus: Sequence[CacheKeys]) -> Iterator[tuple[CacheKeys, list[int]]]:
    """Yield each passage as its corpus's keys and its rows in that corpus.

    The few with the longest source come first, and then the rest in a fixed random order.
    """
    passages = []
    for keys in keys_by_corpus:
        row_groups = keys.documents or [[row] for row in range(len(keys.sources))]
        passages += [(keys, rows) for rows in row_groups]
    lengths = np.array([max(len(keys.sources[row]) for row in rows) for keys, rows in passages])
    longest_first = np.argsort(-lengths, kind="stable")
    shuffled_rest = np.random.default_rng(0).permutation(longest_first[_LONGEST_FIRST:])
    for index in [*longest_first[:_LONGEST_FIRST], *shuffled_rest]:
        yield passages[index]


def pick_most_informative(
    passages: Sequence[Passage],
    max_segments: int,
    baseline: Sequence[Passage],
    covered_words: set[str],
) -> list[Passage]:
    """Pick passages greedily, up to `max_segments` in all, and add their words to `covered_words`.

    `baseline` has passages that were cached under the baseline's parameters. A passage whose output
    differs from the baseline's is preferred, since it shows the effect of its own parameters. Ties
    go to the passage with the most words that are not yet covered. If no passage is short enough,
    the shortest is returned.
    """
    baseline_outputs = {tuple(passage.sources): passage.outputs for passage in baseline}

    def priority(passage: Passage) -> tuple[bool, int]:
        """Return whether its output differs from the baseline's, and its number of new words."""
        baseline_output = baseline_outputs.get(tuple(passage.sources), passage.outputs)
        return baseline_output != passage.outputs, len(passage.vocabulary - covered_words)

    picked: list[Passage] = []
    room = max_segments
    remaining = [passage for passage in passages if len(passage) <= room]
    while remaining:
        best = max(remaining, key=priority)
        picked.append(best)
        covered_words |= best.vocabulary
        room -= len(best)
        remaining = [
            passage for passage in remaining if passage is not best and len(passage) <= room
        ]
    return picked or [min(passages, key=len)]

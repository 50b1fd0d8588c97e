"""Choosing the cached segments that are decoded again, so that a few show as much of a system as they can."""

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
from mttune.pipeline.decoding.keys import Keys, cache_keys

_LONGEST_FIRST = 10  # long segments show most, and alone show a limit on length


@dataclass(frozen=True, eq=False)
class Witness:
    """A segment, or a document that is decoded whole, with its cached replies."""

    sources: list[str]
    replies: list[Any]  # None for a segment of a document that has no translation
    drafts: list[str] | None = None

    def __len__(self) -> int:
        return len(self.sources)

    @cached_property
    def outputs(self) -> list[str]:
        return [
            reply.best()[0] if isinstance(reply, NBest) else reply or "" for reply in self.replies
        ]

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(re.findall(r"\w+|\S", " ".join([*self.sources, *self.outputs])))

    def head(self, size: int) -> "Witness":
        return Witness(self.sources[:size], self.replies[:size], self.drafts and self.drafts[:size])


def cached_witnesses(
    live: LiveSystem,
    cache: Cache,
    corpora: Sequence[Corpus],
    values: Values,
    nbest: bool,
    most: int,
) -> list[Witness]:
    """Return distinct witnesses of one setting, from all over the text, with about `most` segments in all."""
    first_sample = live.system.each_sample(values)[0]
    texts = [cache_keys(live, corpus, first_sample, nbest) for corpus in corpora]
    witnesses: list[Witness] = []
    seen: set[str] = set()
    size = 0
    for keys, rows in _units_in_turn(texts):
        wanted = keys.sources_by_key(rows)
        if seen.issuperset(wanted) or not "".join(wanted.values()).strip():
            continue
        seen.update(wanted)
        found = cache.get(keys.setting, wanted, live.parameters.weights)
        # A refusal says nothing about the model.
        replies = [
            found[key].reply if key in found and not found[key].refused else None for key in wanted
        ]
        if any(reply is not None for reply in replies):
            batch = keys.batch(rows, first_sample)
            witnesses.append(Witness(batch.sources, replies, batch.drafts))
            size += len(rows)
        if size >= most:
            break
    return witnesses


def _units_in_turn(texts: Sequence[Keys]) -> Iterator[tuple[Keys, list[int]]]:
    """Yield the rows of each segment or document: the longest few, and then the rest in a fixed random order."""
    units = [
        (keys, rows)
        for keys in texts
        for rows in keys.documents or [[row] for row in range(len(keys.sources))]
    ]
    lengths = np.array([max(len(keys.sources[row]) for row in rows) for keys, rows in units])
    by_length = np.argsort(-lengths, kind="stable")
    rest = np.random.default_rng(0).permutation(by_length[_LONGEST_FIRST:])
    for number in [*by_length[:_LONGEST_FIRST], *rest]:
        yield units[number]


def most_telling(
    witnesses: Sequence[Witness], size: int, baseline: Sequence[Witness], covered: set[str]
) -> list[Witness]:
    """Pick witnesses with at most `size` segments in all, and add their words to `covered`.

    First come those on which the setting made a difference from the `baseline`, and among those
    the ones with most words that no earlier pick had. Where no document fits, the shortest is returned.
    """
    baseline_outputs = {tuple(witness.sources): witness.outputs for witness in baseline}

    def merit(witness: Witness) -> tuple[bool, int]:
        shows_setting = (
            baseline_outputs.get(tuple(witness.sources), witness.outputs) != witness.outputs
        )
        return shows_setting, len(witness.words - covered)

    picked: list[Witness] = []
    left = list(witnesses)
    while fitting := [witness for witness in left if len(witness) <= size]:
        best = max(fitting, key=merit)
        picked.append(best)
        left = [witness for witness in left if witness is not best]
        covered |= best.words
        size -= len(best)
    return picked or [min(witnesses, key=len)]

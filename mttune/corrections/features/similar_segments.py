"""Features of the n-grams that an edit gains in common with the most similar earlier segments.

This is how fuzzy matches inform a correction. Each candidate edit has two *windows*: the few tokens
around it, before and after the edit is made. An n-gram's *support* is the weight of the similar
segments that contain it, and an edit's gain is its window's support after less that before.

A *candidate edit* is one possible correction of raw MT output. `models` holds the earlier segments:
their `raw` output and their post-edits (`edited`) as token ids, and a `retriever` that finds the
most similar by the cosine of tf-idf vectors. A similar segment's *weight* is that cosine squared.
Support is of two kinds, `_TOTAL` and `_BEST`. A `@Kernel` is compiled by Numba.
"""

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.text_models import TextModels
from mttune.corrections.tokens import MARGIN
from mttune.corrections.windows import Windows
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, run_rows

_SIMILAR_SEGMENTS = 5  # retrieved for each segment
_MAX_ORDER = len(table.N_GRAMS)

# The n-grams of one segment's similar segments go into a hash table of this many slots, a power of
# two. It is filled at most half, and any further n-grams are ignored.
_SLOTS = 1 << 13
_EMPTY = 0  # the key of an unused slot

# The two kinds of support, in the order of `table.SharedNGramFeatures`.
_TOTAL = 0  # the summed weight of the similar segments that have the n-gram
_BEST = 1  # the weight of the most similar of those


def similar_segment_features(
    candidates: CandidateEdits, windows: Windows, batch: OutputBatch, models: TextModels
) -> Features:
    """Return each edit's gain in n-grams that it shares with the post-edits of similar segments.

    Each gain is also given less the gain with the raw output of those same segments. The result
    maps each feature's name to a value for each candidate. The candidates must be in order of
    segment.
    """
    # The index is of sources if most earlier segments had one, and otherwise of raw output.
    queries = batch.sources.texts if models.has_sources else batch.text.texts
    similar_rows, similarities = models.retriever.nearest(queries, _SIMILAR_SEGMENTS)
    weights = similarities**2
    candidate_starts = np.searchsorted(candidates.segments, np.arange(len(queries) + 1))

    def gains_against(earlier_text: Tokens) -> Floats:
        """Return the gains with one side of the earlier segments, as (orders, 2, candidates).

        `earlier_text` is their post-edits or their raw output. The middle axis is the kind of
        support.
        """
        gains = np.zeros((len(candidates), _MAX_ORDER, 2))
        # `run_rows` calls the kernel with a range of segments and then the arguments after `steps`.
        # It uses that estimate of the work to decide whether to compile, and to use threads.
        steps = 6 * len(windows.before.ids)
        run_rows(
            _fill_gains,
            len(queries),
            steps,
            candidate_starts,
            similar_rows,
            weights,
            earlier_text.ids,
            earlier_text.starts,
            windows.before.ids,
            windows.before.starts,
            windows.after.ids,
            windows.after.starts,
            gains,
        )
        return gains.transpose(1, 2, 0)

    post_edit_gains = gains_against(models.edited)
    raw_gains = gains_against(models.raw)
    features = {table.GREATEST_SIMILARITY: similarities[candidates.segments, 0]}
    for order, edited, raw in zip(table.N_GRAMS, post_edit_gains, raw_gains, strict=True):
        features |= zip(table.N_GRAMS[order], edited, strict=True)
        features |= zip(table.N_GRAMS_LESS_RAW[order], edited - raw, strict=True)
    return features


@Kernel
def _find_slot(keys: Ints, key: int) -> int:
    """Return the slot that holds `key`, or else the empty slot for it, by linear probing.

    `keys` is the hash table's array of `_SLOTS` keys. It is never full, so the search ends.
    """
    slot = (key * 40_503 >> 7) & (_SLOTS - 1)  # multiplicative hashing
    while keys[slot] != _EMPTY and keys[slot] != key:
        slot = (slot + 1) & (_SLOTS - 1)
    return slot


@Kernel
def _extend_hash(key: int, token: int) -> int:
    """Return the 40-bit polynomial hash of an n-gram whose hash is `key`, followed by `token`.

    The empty n-gram's hash is 0, which is also `_EMPTY`. Adding 1 keeps token id 0 from giving
    that.
    """
    return (int(key) * 1_000_003 + int(token) + 1) & 0xFFFFFFFFFF


@Kernel
def _fill_gains(
    first_segment: int,
    stop_segment: int,
    candidate_starts: Ints,
    similar_rows: Ints,
    weights: Floats,
    earlier_ids: Ints,
    earlier_starts: Ints,
    before: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
    gains: Floats,
) -> None:
    """Write into `gains`, (candidates, orders, 2), the support that each candidate's edit gains.

    Segment s has candidates `candidate_starts[s]:candidate_starts[s + 1]`. `similar_rows[s]` are
    the numbers of its similar segments, best first and padded with -1, and `weights[s]` their
    weights. `earlier_ids` has those segments' tokens, with MARGIN markers at either end of each.
    `before` and `after` are the candidates' windows. Each `starts` array says where rows begin.
    Only the segments `first_segment:stop_segment` are done, and `gains` must start as zeros.
    """
    # The hash table, which is emptied again after each segment.
    keys = np.zeros(_SLOTS, np.int64)
    support = np.zeros((_SLOTS, 2))
    last_rank = np.full(_SLOTS, -1)  # so that a similar segment counts each n-gram only once
    used_slots = np.empty(_SLOTS, np.int64)

    for segment in range(first_segment, stop_segment):
        used_count = 0
        for rank in range(similar_rows.shape[1]):
            row = similar_rows[segment, rank]
            if row < 0:
                continue
            # The n-grams include one marker at each end.
            first = earlier_starts[row] + MARGIN - 1
            stop = earlier_starts[row + 1] - MARGIN + 1
            for position in range(first, stop):
                key = 0
                for token in earlier_ids[position : min(position + _MAX_ORDER, stop)]:
                    key = _extend_hash(key, token)
                    slot = _find_slot(keys, key)
                    if keys[slot] == _EMPTY and 2 * used_count < _SLOTS:
                        keys[slot] = key
                        # The segments come best first, so the first that has it is the best.
                        support[slot, _BEST] = weights[segment, rank]
                        used_slots[used_count] = slot
                        used_count += 1
                    if keys[slot] != _EMPTY and last_rank[slot] != rank:
                        last_rank[slot] = rank
                        support[slot, _TOTAL] += weights[segment, rank]

        for candidate in range(candidate_starts[segment], candidate_starts[segment + 1]):
            old_window = before[before_starts[candidate] : before_starts[candidate + 1]]
            new_window = after[after_starts[candidate] : after_starts[candidate + 1]]
            _add_support(keys, support, old_window, -1.0, gains[candidate])
            _add_support(keys, support, new_window, 1.0, gains[candidate])

        for slot in used_slots[:used_count]:
            keys[slot] = _EMPTY
            last_rank[slot] = -1
            support[slot, _TOTAL] = 0.0


@Kernel
def _add_support(keys: Ints, support: Floats, window: Ints, sign: float, gain: Floats) -> None:
    """Add `sign` times the support of each n-gram of `window` to `gain[n - 1]`, in place.

    `keys` and `support` are the hash table that `_fill_gains` has filled. `window` is token ids,
    and `gain` is one candidate's (orders, 2). `sign` is -1 for the window before the edit, and 1
    for the one after it.
    """
    for position in range(len(window)):
        key = 0
        for offset in range(min(_MAX_ORDER, len(window) - position)):
            key = _extend_hash(key, window[position + offset])
            slot = _find_slot(keys, key)
            if keys[slot] == _EMPTY:
                break  # no longer n-gram from this position can be in the table either
            gain[offset, _TOTAL] += sign * support[slot, _TOTAL]
            gain[offset, _BEST] += sign * support[slot, _BEST]

"""Counting clipped n-gram matches, for BLEU, chrF and the weighted n-gram metrics.

"Clipped" means that an n-gram of the hypothesis matches at most as often as it occurs in a
reference. The references' n-grams go into a trie, in which the hypothesis's are then looked up.

The trie is stored in a hash table with open addressing and linear probing. A node is a slot of the
table, and its key packs its parent's slot with its own token. Texts are `Tokens`: token ids end to
end, in which text `i` is `ids[starts[i]:starts[i + 1]]`.
"""

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Bools, Ints
from mttune.support.jit import Kernel, run_rows

_ROOT = -1  # the trie's root, which has no slot
_FREE = -1  # the key of an unused slot
_TOKEN_BITS = 31  # the low bits of a key, which hold the token
_SLOTS_PER_NGRAM = 3  # or more, so that probes stay short
_STEPS_PER_NGRAM = 4  # a rough cost, from which `run_rows` decides whether to compile


def ngram_totals(lengths: Ints, order: int) -> Ints:
    """Return the number of n-grams of orders 1 to `order` in texts of these lengths.

    The shape is (texts, order).
    """
    return np.asarray(np.maximum(lengths[:, None] - np.arange(order), 0))


def clipped_matches(
    hypotheses: Tokens, references: Tokens, rows: Ints, first: Ints, stop: Ints, order: int
) -> Ints:
    """Return the clipped matches of orders 1 to `order`, with shape (len(rows), order).

    Entry `i` compares hypothesis `rows[i]` with the references `first[i]:stop[i]`. An n-gram is
    clipped to its highest count in any one of them.
    """
    no_flags = np.zeros((0, order), bool)
    return _count_matches(hypotheses, references, rows, first, stop, order, no_flags)


def matched_ngrams(hypotheses: Tokens, references: Tokens, chosen: Ints, order: int) -> Bools:
    """Return whether a clipped match of each order ends at each token, as (tokens, order).

    Hypothesis `i` is compared with the single reference `chosen[i]`.
    """
    match_ends = np.zeros((len(hypotheses.ids), order), bool)
    rows = np.arange(len(chosen))
    _count_matches(hypotheses, references, rows, chosen, chosen + 1, order, match_ends)
    return match_ends


def _count_matches(
    hypotheses: Tokens,
    references: Tokens,
    rows: Ints,
    first: Ints,
    stop: Ints,
    order: int,
    match_ends: Bools,
) -> Ints:
    """Return `clipped_matches`. Unless `match_ends` is empty, fill it in for `matched_ngrams`."""
    matches = np.zeros((len(rows), order), np.int64)
    if not len(rows) or not order:
        return matches

    # Jobs with the same references are put next to each other, so that they share one trie.
    jobs = np.column_stack([np.arange(len(rows)), rows, first, stop])
    jobs = jobs[np.argsort(first, kind="stable")]
    most_reference_tokens = int((references.starts[stop] - references.starts[first]).max())
    steps = _STEPS_PER_NGRAM * order * (len(hypotheses.ids) + len(references.ids))
    # This calls the kernel on ranges of the jobs, perhaps in several threads.
    run_rows(
        _match_jobs,
        len(jobs),
        steps,
        jobs=jobs,
        hyp_ids=hypotheses.ids,
        hyp_starts=hypotheses.starts,
        ref_ids=references.ids,
        ref_starts=references.starts,
        most_reference_tokens=most_reference_tokens,
        matches=matches,
        match_ends=match_ends,
    )
    return matches


@Kernel
def _find_slot(keys: Ints, mask: int, parent: int, token: np.int64) -> int:
    """Return the slot of the child of `parent` for `token`, or the free slot where it would go.

    `mask` is the table's size less 1, and that size is a power of two. `parent` is a slot, or
    `_ROOT`. The key holds `parent + 1`, so that no key is negative like `_FREE`.
    """
    key = ((parent + 1) << _TOKEN_BITS) + token
    slot = ((parent * 40_503 + token * 2_654_435_761) >> 7) & mask  # a multiplicative hash
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) & mask
    return int(slot)


@Kernel
def _build_trie(
    ref_ids: Ints,
    ref_starts: Ints,
    first: int,
    stop: int,
    order: int,
    keys: Ints,
    limits: Ints,
    counts: Ints,
    counted_for: Ints,
) -> int:
    """Put the n-grams of the references `first:stop` into an empty trie, and return its `mask`.

    The mask is the hash table's size less 1. This writes to the last four arrays, which
    `_match_jobs` describes.
    """
    mask = 1
    while mask < _SLOTS_PER_NGRAM * order * (ref_starts[stop] - ref_starts[first]):
        mask = 2 * mask + 1
    keys[: mask + 1] = _FREE

    for reference in range(first, stop):
        tag = -2 - reference  # unlike any job's number, and unlike a new node's -1
        for start in range(ref_starts[reference], ref_starts[reference + 1]):
            node = _ROOT
            for position in range(start, min(start + order, ref_starts[reference + 1])):
                parent = node
                token = np.int64(ref_ids[position])
                node = _find_slot(keys, mask, parent, token)
                if keys[node] < 0:
                    keys[node] = ((parent + 1) << _TOKEN_BITS) + token
                    limits[node] = 0
                    counted_for[node] = -1
                counts[node] = counts[node] + 1 if counted_for[node] == tag else 1
                counted_for[node] = tag
                limits[node] = max(limits[node], counts[node])
    return mask


@Kernel
def _match_jobs(
    begin: int,
    end: int,
    jobs: Ints,
    hyp_ids: Ints,
    hyp_starts: Ints,
    ref_ids: Ints,
    ref_starts: Ints,
    most_reference_tokens: int,
    matches: Ints,
    match_ends: Bools,
) -> None:
    """Count the clipped matches of the jobs `begin:end`, and add them to `matches`.

    A job is a row of four numbers: its row of `matches`, its hypothesis, and the first and stop of
    its references. `matches` has shape (jobs, order). `match_ends` is either empty, or has shape
    (hypothesis tokens, order) and is set wherever a match ends. `most_reference_tokens` is the most
    tokens in any job's references.
    """
    order = matches.shape[1]
    records_ends = len(match_ends) > 0

    # These arrays have an entry for each slot. Their size allows for rounding up to a power of two.
    capacity = 8 * order * most_reference_tokens + 2
    keys = np.empty(capacity, np.int64)
    limits = np.empty(capacity, np.int32)  # the n-gram's highest count in any one reference
    counts = np.empty(capacity, np.int32)  # its count so far in the text that is being read
    # The text that `counts` refers to, so that the counts need no clearing between texts.
    counted_for = np.empty(capacity, np.int64)

    mask = 0
    trie_first = trie_stop = -1  # the references that the trie holds now
    for job in range(begin, end):
        result_row = jobs[job, 0]
        hypothesis = jobs[job, 1]
        first = jobs[job, 2]
        stop = jobs[job, 3]
        if first != trie_first or stop != trie_stop:
            mask = _build_trie(
                ref_ids, ref_starts, first, stop, order, keys, limits, counts, counted_for
            )
            trie_first = first
            trie_stop = stop

        # From each token, walk down the trie: every step extends the n-gram by one token.
        for start in range(hyp_starts[hypothesis], hyp_starts[hypothesis + 1]):
            node = _ROOT
            for position in range(start, min(start + order, hyp_starts[hypothesis + 1])):
                node = _find_slot(keys, mask, node, np.int64(hyp_ids[position]))
                if keys[node] < 0:
                    break  # no reference has this n-gram, so none has a longer one
                counts[node] = counts[node] + 1 if counted_for[node] == job else 1
                counted_for[node] = job
                is_match = counts[node] <= limits[node]
                matches[result_row, position - start] += int(is_match)  # avoids a branch
                if records_ends:
                    match_ends[position, position - start] = is_match

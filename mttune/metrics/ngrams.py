"""Clipped n-gram matches, counted through a trie of the references' n-grams."""

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Bools, Ints
from mttune.support.jit import Kernel, run_rows


def ngram_totals(lengths: Ints, order: int) -> Ints:
    """How many n-grams of each order, from 1 up, texts of these lengths hold."""
    return np.asarray(np.maximum(lengths[:, None] - np.arange(order), 0))


def clipped_matches(
    hypotheses: Tokens, references: Tokens, rows: Ints, first: Ints, stop: Ints, order: int
) -> Ints:
    """Matches of each order between hypothesis `rows[i]` and references `first[i]:stop[i]`.

    An n-gram matches at most as often as any one of those references holds it.
    """
    return _match(hypotheses, references, rows, first, stop, order, np.zeros((0, order), bool))


def matched_ngrams(hypotheses: Tokens, references: Tokens, chosen: Ints, order: int) -> Bools:
    """For each token and order, whether a clipped match ends there. Hypothesis `i` meets reference `chosen[i]`."""
    marks = np.zeros((len(hypotheses.ids), order), bool)
    _match(hypotheses, references, np.arange(len(chosen)), chosen, chosen + 1, order, marks)
    return marks


def _match(
    hypotheses: Tokens,
    references: Tokens,
    rows: Ints,
    first: Ints,
    stop: Ints,
    order: int,
    marks: Bools,
) -> Ints:
    matches = np.zeros((len(rows), order), np.int64)
    if len(rows) and order:
        # Rows with the same references come together, and share one trie.
        jobs = np.column_stack([np.arange(len(rows)), rows, first, stop])[
            np.argsort(first, kind="stable")
        ]
        longest = int((references.starts[stop] - references.starts[first]).max())
        steps = 4 * order * (len(hypotheses.ids) + len(references.ids))
        run_rows(
            _match_rows, len(jobs), steps, jobs, *hypotheses, *references, longest, matches, marks
        )
    return matches


@Kernel
def _slot(keys: Ints, mask: int, parent: int, token: np.int64) -> int:
    """Where the trie holds, or would hold, the child of `parent` for `token`. A slot is a node."""
    key = ((parent + 1) << 31) + token
    slot = ((parent * 40_503 + token * 2_654_435_761) >> 7) & mask
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) & mask
    return int(slot)


@Kernel
def _match_rows(
    begin: int,
    end: int,
    jobs: Ints,
    hyp: Ints,
    hyp_starts: Ints,
    ref: Ints,
    ref_starts: Ints,
    longest: int,
    matches: Ints,
    marks: Bools,
) -> None:
    order, marking = matches.shape[1], len(marks) > 0
    capacity = 8 * order * longest + 2
    keys = np.empty(capacity, np.int64)
    allowed = np.empty(capacity, np.int32)
    used = np.empty(capacity, np.int32)
    user = np.empty(capacity, np.int64)  # whose count `used` holds, so that it needs no clearing
    mask = 0
    for job in range(begin, end):
        out, row, first, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2], jobs[job, 3]
        if job == begin or first != jobs[job - 1, 2] or stop != jobs[job - 1, 3]:
            mask = 1
            while mask < 3 * order * (ref_starts[stop] - ref_starts[first]):
                mask = 2 * mask + 1
            keys[: mask + 1] = -1
            for reference in range(first, stop):
                for start in range(ref_starts[reference], ref_starts[reference + 1]):
                    node = -1
                    for position in range(start, min(start + order, ref_starts[reference + 1])):
                        parent, token = node, np.int64(ref[position])
                        node = _slot(keys, mask, parent, token)
                        if keys[node] < 0:
                            keys[node], allowed[node], user[node] = (
                                ((parent + 1) << 31) + token,
                                0,
                                -1,
                            )
                        used[node] = used[node] + 1 if user[node] == -2 - reference else 1
                        user[node] = -2 - reference
                        allowed[node] = max(allowed[node], used[node])
        for start in range(hyp_starts[row], hyp_starts[row + 1]):
            node = -1
            for position in range(start, min(start + order, hyp_starts[row + 1])):
                node = _slot(keys, mask, node, np.int64(hyp[position]))
                if keys[node] < 0:
                    break
                used[node] = used[node] + 1 if user[node] == job else 1
                user[node] = job
                matches[out, position - start] += used[node] <= allowed[node]
                if marking:
                    marks[position, position - start] = used[node] <= allowed[node]

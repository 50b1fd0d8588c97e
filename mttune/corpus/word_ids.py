"""Numbering the space-separated words of a large text without making a string of each."""

from collections.abc import Sequence

import numpy as np

from mttune.support.arrays import Bools, Ints
from mttune.support.jit import Kernel

_IS_SPACE = np.array([chr(code).isspace() for code in range(0x3001)])  # the last is the ideographic space


def number_words(texts: Sequence[str]) -> tuple[list[str], Ints, Ints]:
    """The distinct words of `str.split` in order of first sight, each word's number, and where each text's start."""
    joined = " ".join([*texts, ""])
    codes = np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), "<i4")
    ends = np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)) + 1)
    ids, starts, spans = _number(codes, ends, _IS_SPACE)
    return [joined[first:stop] for first, stop in spans.tolist()], ids, starts


@Kernel
def split_further(ids: Ints, starts: Ints, pieces: Ints, piece_starts: Ints) -> tuple[Ints, Ints]:
    """The texts with each word replaced by its pieces, and where each text's start."""
    size, new_starts = 0, np.zeros(len(starts), np.int64)
    for word in ids:
        size += piece_starts[word + 1] - piece_starts[word]
    found, size = np.empty(size, np.int32), 0
    for text in range(len(starts) - 1):
        for word in ids[starts[text] : starts[text + 1]]:
            for piece in range(piece_starts[word], piece_starts[word + 1]):
                found[size], size = pieces[piece], size + 1
        new_starts[text + 1] = size
    return found, new_starts


@Kernel
def _number(codes: Ints, ends: Ints, is_space: Bools) -> tuple[Ints, Ints, Ints]:
    ids, starts = np.empty(len(codes) // 2, np.int32), np.zeros(len(ends) + 1, np.int64)
    words = np.empty((len(codes) // 2, 3), np.int64)  # first, stop and digest; unused rows take no memory
    table = np.full(1024, -1, np.int32)
    count = distinct = first = digest = 0
    for text in range(len(ends)):
        for at in range(first, ends[text]):
            if codes[at] >= len(is_space) or not is_space[codes[at]]:
                digest = (digest * 1_000_003 + int(codes[at])) & 0xFF_FFFF_FFFF
                continue
            if at > first:
                slot = _slot(table, words, codes, first, at, digest)
                if table[slot] < 0:
                    words[distinct, 0], words[distinct, 1], words[distinct, 2] = first, at, digest
                    table[slot], distinct = distinct, distinct + 1
                ids[count], count = table[slot], count + 1
                if 3 * distinct > len(table):
                    table = np.full(4 * len(table), -1, np.int32)
                    for word in range(distinct):
                        table[_slot(table, words, codes, words[word, 0], words[word, 1], words[word, 2])] = word
            first, digest = at + 1, 0
        starts[text + 1] = count
    return ids[:count], starts, words[:distinct, :2]


@Kernel
def _slot(table: Ints, words: Ints, codes: Ints, first: int, stop: int, digest: int) -> int:
    """Where the table holds, or would hold, the word at `first:stop`."""
    slot = (int(digest) * 40_503 >> 9) & (len(table) - 1)
    while table[slot] >= 0:
        known = words[table[slot], 0]
        same = words[table[slot], 2] == digest and words[table[slot], 1] - known == stop - first
        for offset in range(stop - first if same else 0):
            same &= codes[known + offset] == codes[first + offset]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot

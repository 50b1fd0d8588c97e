"""Text as token ids with character offsets, so that a change leaves every other character alone.

`scanner.py` splits the text. The `Lexicon` gives an id to each token's *key*, which is the word
itself, or for a punctuation mark also the spacing around it (see `token_types.py`). A *gap* is the
kind of space between two tokens, as an index of `GAPS`.

The *markers* are the unknown word, BEGIN and END, which have the ids 0, 1 and 2. A *symbol* is a
punctuation mark, or a word of an *unspaced* script such as Chinese. *Protected* text is a tag, a
URL or a placeholder. A `Tokens` is only the `ids` and `starts` of some segments.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from mttune.corpus.text import normalised
from mttune.corpus.tokens import Tokens
from mttune.corrections.scanner import is_unspaced, scan
from mttune.corrections.token_types import (
    ANY_GAP,
    GAPS,
    NO_SPACE,
    PROTECTED_KEY,
    SPACE,
    TRAITS_TYPE,
    Token,
    digits_key,
    gap_of,
    swap_initial_case,
    symbol_key,
    token_from_key,
    traits_of,
)
from mttune.language.lm.model import BEGIN, END, MARKERS
from mttune.support.arrays import Ints, element_rows, gather_rows, starts_of

# Each segment has this many BEGIN markers before it and END markers after it, its *margins*. So
# the neighbours of any token can be read without checking bounds.
MARGIN = 4

_SOURCE_SIDE = 1  # the index of the sources among the arguments of `Lexicon.tokenise`


@dataclass(frozen=True, eq=False)
class TokenisedText:
    """The tokens of some segments, end to end and with margins. A *position* indexes `ids`."""

    texts: Sequence[str]  # the segments as they were given
    starts: Ints  # segment i has positions starts[i]:starts[i + 1], its margins included
    ids: Ints
    char_starts: Ints  # for each position, the token's offset in its own segment's text
    char_stops: Ints  # and the offset just after the token
    gaps: Ints  # for each position, the kind of space before the token

    @cached_property
    def segments(self) -> Ints:
        """For each position, the index of its segment."""
        return element_rows(self.starts)

    def segment_ids(self, segment: int) -> Ints:
        """Return the token ids of one segment, without its margins."""
        return self.ids[self.starts[segment] + MARGIN : self.starts[segment + 1] - MARGIN]

    @property
    def tokens(self) -> Tokens:
        """The ids and the segments' starts alone, margins included."""
        return Tokens(self.ids, self.starts)


def without_margins(text: Tokens) -> Tokens:
    """Return the same segments without the markers before and after each.

    Each segment of `text` must have MARGIN markers at either end, and no others.
    """
    ids = text.ids[text.ids > END]  # the markers have the lowest ids
    markers_before = 2 * MARGIN * np.arange(len(text.starts))
    return Tokens(ids, text.starts - markers_before)


class Lexicon:
    """A vocabulary that gives each token type an id, and holds its attributes in arrays.

    It grows as `tokenise` meets new tokens. The attribute arrays, such as `shapes`, are indexed by
    token id, and may have spare entries at the end.
    """

    def __init__(self, keys: Iterable[str] = MARKERS) -> None:
        """Start with `keys`, whose ids are their positions. The markers must come first.

        A stored model passes its own keys, in order of id.
        """
        self.ids_by_key = {key: token_id for token_id, key in enumerate(keys)}
        self.tokens: list[Token] = []  # by id
        self._traits = np.empty(0, TRAITS_TYPE)  # by id
        # From a post-edit's (raw output, source, post-edit) to the ids of each, with margins.
        self._cached_ids: dict[tuple[str, ...], tuple[Ints, ...]] = {}
        self._describe_new_tokens()

    def __reduce__(self) -> tuple[type[Self], tuple[list[str]]]:
        """Pickle only the keys. The rest follows from them, and would be slow to pickle."""
        return type(self), (list(self.ids_by_key),)

    def copy(self) -> Self:
        """Return a copy for another thread to read while this one grows. Its cache is empty.

        A background refit of the models uses it. The cache is that of `cached_ids`.
        """
        duplicate = type(self)()
        duplicate.ids_by_key = self.ids_by_key.copy()
        duplicate.tokens = self.tokens.copy()
        duplicate._traits = self._traits.copy()
        return duplicate

    @property
    def size(self) -> int:
        """The number of token types, markers included."""
        return len(self.ids_by_key)

    @property
    def shapes(self) -> Ints:
        """By token id: its letter case, or that it is punctuation, digits or protected text.

        The values are the constants LOWER to PROTECTED of `token_types.py`.
        """
        return self._traits["shape"]

    @property
    def is_paired(self) -> Ints:
        """By token id: 1 for a quote or a bracket, and 0 for anything else."""
        return self._traits["is_paired"]

    @property
    def onsets(self) -> Ints:
        """By token id: whether it starts with a VOWEL or a CONSONANT, or 0 if that is unknown.

        This shows where the word before it is elided, as in "l'eau".
        """
        return self._traits["onset"]

    @property
    def ending_hashes(self) -> Ints:
        """By token id: a 32-bit hash of its shape and its last two letters.

        Words with the same ending share it, so it serves as a rough class of words.
        """
        return self._traits["ending_hash"]

    @property
    def lower_case_hashes(self) -> Ints:
        """By token id: a 32-bit hash of its text in lower case."""
        return self._traits["lower_case_hash"]

    @contextmanager
    def temporary_tokens(self) -> Iterator[None]:
        """On leaving the `with` block, remove the tokens that were added inside it.

        It is for text that is corrected but not learned, which should leave the lexicon as it was.
        The ids of those tokens mean nothing after the block.
        """
        size_before = self.size
        try:
            yield
        finally:
            while len(self.ids_by_key) > size_before:
                self.ids_by_key.popitem()
            del self.tokens[size_before:]

    def tokenise(self, *sides: Sequence[str]) -> list[TokenisedText]:
        """Tokenise parallel lists of texts, and add their new tokens to the lexicon.

        The `sides` are the raw output, then optionally the sources, then optionally the post-edits.
        A post-edit is treated as an unspaced script if its raw output is, so that the two match.
        The result has a `TokenisedText` for each side.
        """
        ids: list[int] = []
        char_counts: list[int] = []  # two for each token: of the space before it, and of itself
        gaps: list[int] = []
        token_counts = []  # of each text
        # All sides of one segment come before the next segment, so that a token's id does not
        # depend on how many segments are tokenised at once.
        for texts in zip(*sides, strict=True):
            raw_output = texts[0]
            for side, text in enumerate(texts):
                unspaced = is_unspaced(text if side == _SOURCE_SIDE else raw_output)
                count_before = len(ids)
                self._append_tokens(text, unspaced, ids, char_counts, gaps)
                token_counts.append(len(ids) - count_before)
        self._describe_new_tokens()

        # Each token's start and stop offsets, counted from the start of its own text.
        text_starts = starts_of(token_counts)
        offsets = np.cumsum(np.array(char_counts, np.int64)).reshape(-1, 2)
        offsets -= np.repeat(offsets[text_starts[:-1], :1], token_counts, axis=0)
        all_ids = np.array(ids, np.int64)
        all_gaps = np.array(gaps, np.int8)

        tokenised_sides = []
        for side, side_texts in enumerate(sides):
            # Pick out this side's texts. `gather_rows` gives their tokens' positions in the joint
            # arrays, and where each text starts among those.
            text_numbers = np.arange(side, len(token_counts), len(sides))
            positions, segment_starts = gather_rows(text_starts, text_numbers)
            tokenised = TokenisedText(
                texts=side_texts,
                starts=segment_starts,
                ids=all_ids[positions],
                char_starts=offsets[positions, 0],
                char_stops=offsets[positions, 1],
                gaps=all_gaps[positions],
            )
            tokenised_sides.append(tokenised)
        return tokenised_sides

    def _append_tokens(
        self, text: str, unspaced: bool, ids: list[int], char_counts: list[int], gaps: list[int]
    ) -> None:
        """Append one text's tokens, with margins, to the three lists that `tokenise` collects.

        For each token, `ids` gets its id and `gaps` the gap before it. `char_counts` gets two
        numbers: the length of the space before it, and its own. With `unspaced`, a dictionary finds
        the word boundaries. New keys are added to the lexicon.
        """
        scanned = scan(text, unspaced)

        ids += [BEGIN] * MARGIN
        char_counts += [0, 0] * MARGIN
        gaps += [NO_SPACE] * MARGIN
        # Exactly one of the last four fields is not empty.
        for index, (space, protected, digits, word, symbol) in enumerate(scanned):
            gap = SPACE if space == " " else gap_of(space)  # spares a call for most tokens
            if word:
                key = word
            elif symbol:
                key = symbol_key(scanned, index, gap, unspaced)
            elif digits:
                key = digits_key(digits)
            else:
                key = PROTECTED_KEY
            token_id = self.ids_by_key.get(key)
            if token_id is None:
                # Keys are stored in NFC, so this may yet find one that is known.
                token_id = self._add_key(normalised(key))
            ids.append(token_id)
            char_counts += (len(space), len(word or symbol or digits or protected))
            gaps.append(gap)
        ids += [END] * MARGIN
        char_counts += [0, 0] * MARGIN
        gaps += [NO_SPACE] * MARGIN

    def _add_key(self, key: str) -> int:
        """Return a key's id, and add the key if it is new.

        The word with its first letter in the other case is added too, since each correction is
        also learned for that form. The caller must run `_describe_new_tokens` afterwards.
        """
        token_id = self.ids_by_key.setdefault(key, len(self.ids_by_key))
        self.ids_by_key.setdefault(swap_initial_case(key), len(self.ids_by_key))
        return token_id

    def _describe_new_tokens(self) -> None:
        """Extend `tokens` and the attribute arrays to cover the keys that they do not have yet.

        Those are the last keys of `ids_by_key`, which is in order of id.
        """
        old_size = len(self.tokens)
        new_size = self.size
        if new_size > len(self._traits):
            # At least double the capacity, so that growing is rare.
            self._traits = np.append(self._traits, np.zeros(new_size, TRAITS_TYPE))
        newest_keys_first = list(islice(reversed(self.ids_by_key), new_size - old_size))
        new_tokens = [token_from_key(key) for key in reversed(newest_keys_first)]
        self.tokens += new_tokens
        self._traits[old_size:new_size] = [traits_of(token) for token in new_tokens]

    def cache_ids(self, sides: Sequence[TokenisedText]) -> None:
        """Keep the ids of tokenised raw output, sources and post-edits, for `cached_ids`.

        `sides` are those three, in that order, as `tokenise` returned them. The cache saves
        tokenising all the post-edits again each time that the models are refitted.
        """
        texts_by_segment = zip(*(side.texts for side in sides), strict=True)
        ids_by_side = [np.split(side.ids, side.starts[1:-1]) for side in sides]
        ids_by_segment = zip(*ids_by_side, strict=True)
        self._cached_ids.update(zip(texts_by_segment, ids_by_segment, strict=True))

    def cached_ids(self, segments: Sequence[tuple[str, str, str]]) -> list[Tokens]:
        """Return the raw output, the sources and the post-edits of `segments` as ids with margins.

        Each segment is those three texts. Only segments that are not in the cache are tokenised.
        There must be at least one segment.
        """
        uncached = [segment for segment in segments if segment not in self._cached_ids]
        if uncached:
            sides = zip(*uncached, strict=True)
            self.cache_ids(self.tokenise(*sides))
        ids_by_segment = [self._cached_ids[segment] for segment in segments]
        ids_by_side = zip(*ids_by_segment, strict=True)
        return [Tokens(np.concatenate(side), starts_of(map(len, side))) for side in ids_by_side]

    def gaps_between(self, left: Ints, right: Ints) -> Ints:
        """Return the gap to put between each pair of token ids, when an edit makes them adjacent.

        An opening mark on the left, such as "(", allows no space. Otherwise the right token's own
        spacing decides, then the left token's, and between two words there is a plain space.
        """
        # A symbol's key records the gap on each of its sides. Any other token has ANY_GAP.
        after_left = self._traits["gap_after"][left]
        before_right = self._traits["gap_before"][right]
        # A wide symbol has no space after it because its script has none, and not because it opens.
        left_is_opening_mark = (after_left == NO_SPACE) & (self._traits["is_wide"][left] == 0)
        gaps = np.where(after_left != ANY_GAP, after_left, SPACE)
        gaps = np.where(before_right != ANY_GAP, before_right, gaps)
        return np.where(left_is_opening_mark, NO_SPACE, gaps)

    def lower_case_words(self, ids: Iterable[int]) -> list[str]:
        """Return the text of each token id, in lower case.

        A number comes back as zeros, and protected text as "{}", since their keys do not record it.
        """
        return [self.tokens[token_id].text.lower() for token_id in ids]

    def spell(self, ids: Sequence[int]) -> str:
        """Return token ids as text, with the spacing that `gaps_between` gives.

        There is no space at either end. The ids must have no padding.
        """
        if len(ids) < 2:
            return "".join(self.tokens[token_id].text for token_id in ids)
        inner_gaps = self.gaps_between(np.array(ids[:-1]), np.array(ids[1:]))
        gaps = [NO_SPACE, *inner_gaps.tolist()]
        return "".join(
            GAPS[gap] + self.tokens[token_id].text for gap, token_id in zip(gaps, ids, strict=True)
        )

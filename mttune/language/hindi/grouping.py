"""Chunking tagged Hindi into word groups, and reading the table of equivalent postpositions.

A word group, such as a noun with its adjectives and its postposition, can move freely within a
sentence, but the order of its own words is fixed (Tripathi and Kansal 2017). To find the groups,
each word is coded as one letter, and a regular expression is matched against those letters.

Words carry Universal Dependencies tags, in which ADP is a postposition. Normalised spelling is what
`normalise` gives, in which a word's variants are equal. `word_lists` returns the built-in lists of
words by name, and `conjugate` returns every form of the verbs with some stems.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple, TypeAlias

from mttune.corpus.conllu import TaggedWord
from mttune.corpus.text import display_name, read_lines
from mttune.errors import InputError, error_at
from mttune.language.hindi.lexicon import conjugate, joined_pronouns, normalise, word_lists
from mttune.support.files import PathLike

# The letter for each tag. Any other tag is O. Some verbs get a more specific letter: L for a light
# verb, G for an auxiliary that only a copula can follow, and C for a copula.
_LETTER_OF_TAG = {
    "NOUN": "N",
    "PRON": "R",
    "NUM": "R",
    "ADJ": "J",
    "ADP": "P",
    "VERB": "V",
    "AUX": "X",
    "PUNCT": " ",
}
# The head is in parentheses. Repeats are bounded, so that comparing two groups is always cheap.
_GROUP_PATTERN = re.compile(
    r"""
      J{0,5} (N) P?                         # a noun, with its adjectives and postposition
    | (R) P?                                # a pronoun or a number
    | (J) (?=[LXGC]) L? X{0,3} G? C? P?     # an adjective that forms a predicate with verbs
    | ([VLXG]) X{0,3} G? C? P?              # a verb, with its auxiliaries
    | (\S)                                  # any other word, alone
    """,
    re.VERBOSE,
)
# The stems of the auxiliaries that only a copula can follow.
_FINAL_AUXILIARIES = frozenset({"रह", "सक", "चुक"})
_MAX_POSTPOSITION_WORDS = 4
_TABLE_HEADER = ["postposition", "replacement", "equivalence"]

BUILT_IN_TABLE = Path(__file__).with_name("postpositions.tsv")

# `equivalences[postposition][replacement]` is "strong" if the replacement nearly always fits, and
# "weak" if it sometimes does.
Equivalences: TypeAlias = dict[str, dict[str, str]]


class Group(NamedTuple):
    """A word group."""

    words: tuple[TaggedWord, ...]  # a compound postposition is one word
    head: int  # the index of the head word

    @property
    def postposition(self) -> str | None:
        """The postposition that ends the group, if there is one."""
        last_word = self.words[-1]
        return last_word.form if last_word.tag == "ADP" else None

    def __str__(self) -> str:
        return f"[{' '.join(word.form for word in self.words)}]"


class Grouper:
    """Splits sentences into word groups."""

    def __init__(self, postpositions: Iterable[str] = ()) -> None:
        """Prepare the word lists, and add `postpositions` to the built-in compound ones.

        Each of those is normalised, with spaces between its words.
        """
        lists = word_lists()
        # A built-in compound is a genitive, a noun and a simple postposition, as in के बारे में.
        built_in = set(product(("के", "की"), lists["postposition-middle"], ("में", "से", "पर")))
        self._compounds = built_in | {tuple(compound.split()) for compound in postpositions}

        # For each verbal tag, the forms that have a letter of their own.
        copulas = dict.fromkeys(lists["copula"], "C")
        light_verbs = dict.fromkeys(conjugate(lists["light-verb"]), "L")
        final_auxiliaries = dict.fromkeys(conjugate(_FINAL_AUXILIARIES), "G")
        self._verb_letters = {"VERB": light_verbs | copulas, "AUX": final_auxiliaries | copulas}

    def group(self, words: Sequence[TaggedWord]) -> list[Group]:
        """Return the groups of a tagged sentence, whose spelling must be normalised.

        Punctuation ends a group, and belongs to none.
        """
        units = self._merge_postpositions(list(_split_joined_pronouns(words)))
        letters = "".join(map(self._letter_for, units))
        groups = []
        for match in _GROUP_PATTERN.finditer(letters):
            # Only the alternative that matched has captured, so the last capture is the head.
            head_position = match.start(match.lastindex or 0)
            group_words = tuple(units[match.start() : match.end()])
            groups.append(Group(group_words, head=head_position - match.start()))
        return groups

    def _letter_for(self, word: TaggedWord) -> str:
        """Return the letter that stands for a word in `_GROUP_PATTERN`."""
        if word.tag in self._verb_letters and word.form in self._verb_letters[word.tag]:
            return self._verb_letters[word.tag][word.form]
        return _LETTER_OF_TAG.get(word.tag, "O")

    def _merge_postpositions(self, words: list[TaggedWord]) -> list[TaggedWord]:
        """Return the words, with each compound postposition merged into a single word."""
        merged = []
        start = 0
        while start < len(words):
            length = self._postposition_length(words, start)
            if length > 1:
                form = " ".join(word.form for word in words[start : start + length])
                merged.append(TaggedWord(form, lemma=None, tag="ADP"))
            else:
                merged.append(words[start])
            start += length
        return merged

    def _postposition_length(self, words: list[TaggedWord], start: int) -> int:
        """Return the number of words in the postposition at `start`, or 1 if there is none.

        It is the longest known compound, or the run of words tagged ADP if that is longer.
        """
        if words[start].tag != "ADP":
            return 1
        ahead = words[start : start + _MAX_POSTPOSITION_WORDS]
        forms = tuple(word.form for word in ahead)
        for length in range(len(ahead), 1, -1):
            if forms[:length] in self._compounds:
                return length
            if all(word.tag == "ADP" for word in ahead[:length]):
                return length
        return 1


def _split_joined_pronouns(words: Iterable[TaggedWord]) -> Iterator[TaggedWord]:
    """Yield the words, with each pronoun that includes a postposition split in two.

    For example, उसको and उसे both become उस and को.
    """
    parts_of_pronoun = joined_pronouns()
    for word in words:
        if word.form in parts_of_pronoun and word.tag in ("PRON", "DET"):
            pronoun, postposition = parts_of_pronoun[word.form]
            yield TaggedWord(pronoun, lemma=None, tag="PRON")
            yield TaggedWord(postposition, lemma=None, tag="ADP")
        else:
            yield word


def read_equivalences(path: PathLike) -> Equivalences:
    """Read a table whose rows have a postposition, a replacement, and "strong" or "weak".

    A header, and comments that start with #, are skipped. Raise `InputError` for a malformed row,
    a contradiction or an empty table.
    """
    where = display_name(path)
    table: Equivalences = {}
    for line_number, line in enumerate(read_lines(path), 1):
        cells = _split_row(line)
        if not cells or cells[0].startswith("#") or cells == _TABLE_HEADER:
            continue
        if len(cells) != 3 or cells[2] not in ("strong", "weak"):
            cause = "expected a postposition, its replacement, and strong or weak"
            raise error_at(where, line_number, cause)
        postposition, replacement, strength = cells
        replacements = table.setdefault(postposition, {})
        if replacements.get(replacement, strength) != strength:
            cause = f"{postposition} to {replacement} is both strong and weak"
            raise error_at(where, line_number, cause)
        replacements[replacement] = strength
    if not table:
        raise InputError(f"{where}: the table of postpositions has no rows")
    return table


def _split_row(line: str) -> list[str]:
    """Split a line at tabs, commas or semicolons, and return its non-empty cells, normalised."""
    cells = []
    for cell in re.split("[\t,;]", line):
        words = cell.replace('"', " ").lower().split()
        normalised = " ".join(normalise(word) for word in words)
        if normalised:
            cells.append(normalised)
    return cells

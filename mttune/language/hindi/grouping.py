"""Word groups, whose inner order is fixed though they move freely, and which postposition can stand for which."""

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

# One letter a word: N noun, R pronoun or number, J adjective, P postposition, V verb, L light verb,
# X auxiliary, G auxiliary that only a copula can follow, C copula, O other, and a space for punctuation.
_LETTERS = {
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
_GROUP = re.compile(
    r"""
      J{0,5} (N) P?
    | (R) P?
    | (J) (?=[LXGC]) L? X{0,3} G? C? P?
    | ([VLXG]) X{0,3} G? C? P?
    | (\S)
    """,
    re.VERBOSE,
)
_CLOSING_AUXILIARIES = frozenset({"रह", "सक", "चुक"})
_LONGEST_POSTPOSITION = 4
BUILT_IN_TABLE = Path(__file__).with_name("postpositions.tsv")

# From a postposition, to each that can replace it, to "strong" or "weak".
Equivalences: TypeAlias = dict[str, dict[str, str]]


class Group(NamedTuple):
    words: tuple[TaggedWord, ...]  # a compound postposition is one word
    head: int

    @property
    def postposition(self) -> str | None:
        return self.words[-1].form if self.words[-1].tag == "ADP" else None

    def __str__(self) -> str:
        return f"[{' '.join(word.form for word in self.words)}]"


class Grouper:
    """Groups tagged, normalised words. `postpositions` may add compound ones to the built-in patterns."""

    def __init__(self, postpositions: Iterable[str] = ()) -> None:
        lists = word_lists()
        built_in = set(product(("के", "की"), lists["postposition-middle"], ("में", "से", "पर")))
        self._compounds = built_in | {tuple(name.split()) for name in postpositions}
        copulas = dict.fromkeys(lists["copula"], "C")
        self._verb_letters = {
            "VERB": dict.fromkeys(conjugate(lists["light-verb"]), "L") | copulas,
            "AUX": dict.fromkeys(conjugate(_CLOSING_AUXILIARIES), "G") | copulas,
        }

    def group(self, words: Sequence[TaggedWord]) -> list[Group]:
        """Punctuation ends a group, and belongs to none."""
        units = self._with_whole_postpositions(list(_with_pronouns_split(words)))
        return [
            Group(
                tuple(units[found.start() : found.end()]),
                found.start(found.lastindex or 0) - found.start(),
            )
            for found in _GROUP.finditer("".join(map(self._letter, units)))
        ]

    def _letter(self, word: TaggedWord) -> str:
        if word.tag in self._verb_letters and word.form in self._verb_letters[word.tag]:
            return self._verb_letters[word.tag][word.form]
        return _LETTERS.get(word.tag, "O")

    def _with_whole_postpositions(self, words: list[TaggedWord]) -> list[TaggedWord]:
        units = []
        start = 0
        while start < len(words):
            stop = self._postposition_end(words, start)
            if stop > start + 1:
                units.append(
                    TaggedWord(" ".join(word.form for word in words[start:stop]), None, "ADP")
                )
            else:
                units.append(words[start])
            start = stop
        return units

    def _postposition_end(self, words: list[TaggedWord], start: int) -> int:
        """Where the longest known compound, or else the run of postpositions, that starts here stops."""
        if words[start].tag != "ADP":
            return start + 1
        ahead = words[start : start + _LONGEST_POSTPOSITION]
        forms = tuple(word.form for word in ahead)
        known = max(
            (size for size in range(2, len(ahead) + 1) if forms[:size] in self._compounds),
            default=1,
        )
        run = next((size for size, word in enumerate(ahead) if word.tag != "ADP"), len(ahead))
        return start + max(known, run)


def _with_pronouns_split(words: Iterable[TaggedWord]) -> Iterator[TaggedWord]:
    joined = joined_pronouns()
    for word in words:
        if word.form in joined and word.tag in ("PRON", "DET"):
            pronoun, postposition = joined[word.form]
            yield TaggedWord(pronoun, None, "PRON")
            yield TaggedWord(postposition, None, "ADP")
        else:
            yield word


def read_equivalences(path: PathLike) -> Equivalences:
    """Rows of postposition, replacement and equivalence, parted by tabs, commas or semicolons."""
    where = display_name(path)
    table: Equivalences = {}
    for number, line in enumerate(read_lines(path), 1):
        cells = [
            " ".join(map(normalise, cell.replace('"', " ").lower().split()))
            for cell in re.split("[\t,;]", line)
        ]
        fields = list(filter(None, cells))
        if (
            not fields
            or fields[0].startswith("#")
            or fields == ["postposition", "replacement", "equivalence"]
        ):
            continue
        if len(fields) != 3 or fields[2] not in ("strong", "weak"):
            raise error_at(
                where, number, "expected a postposition, its replacement, and strong or weak"
            )
        if table.setdefault(fields[0], {}).setdefault(fields[1], fields[2]) != fields[2]:
            raise error_at(where, number, f"{fields[0]} to {fields[1]} is both strong and weak")
    if not table:
        raise InputError(f"{where}: the table of postpositions has no rows")
    return table

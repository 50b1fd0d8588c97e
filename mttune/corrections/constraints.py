"""Terminology constraints: rewrites that are forbidden, and terms that are forced."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mttune.errors import InputError
from mttune.language.phrases import find_phrase, with_its_particle
from mttune.support.splices import Splice

_ARROW = re.compile(r"\s*(?:->|=>|→)\s*")


class Constraint(NamedTuple):
    old: str
    new: str
    source: str = (
        ""  # a forced term with a source term applies only where that stands in the source
    )


def parse_constraint(text: str, flag: str) -> Constraint:
    """`old -> new`. To forbid, `old` alone keeps those words as they are."""
    old, *rest = _ARROW.split(text.strip())
    if len(rest) > 1 or not any([old, *rest]) or (flag == "force" and not (old and rest)):
        alternative = "name a glossary file" if flag == "force" else "give the words alone"
        raise InputError(f"cannot {flag} {text!r}: write it as 'old -> new', or {alternative}")
    return Constraint(old, "".join(rest))


@dataclass(frozen=True)
class Constraints:
    forbidden: tuple[Constraint, ...] = ()
    forced: tuple[Constraint, ...] = ()

    def __add__(self, other: "Constraints") -> "Constraints":
        """The other's forced terms come first, so they win."""
        both = self.forbidden + other.forbidden, other.forced + self.forced
        return Constraints(*(tuple(dict.fromkeys(each)) for each in both))

    def forced_in(self, text: str, source: str) -> list[tuple[Constraint, Splice]]:
        """Longer terms win. Text that already has the new term is left alone."""
        found: list[tuple[Constraint, Splice]] = []
        taken: list[tuple[int, int]] = []
        for term in sorted(self.forced, key=lambda term: -len(term.old)):
            if term.source and source and not any(find_phrase(term.source, source, any_case=True)):
                continue
            if len(term.new) > len(term.old):
                taken += find_phrase(term.new, text)
            for begin, end in find_phrase(term.old, text):
                if not any(first < end and begin < stop for first, stop in taken):
                    taken.append((begin, end))
                    found.append(
                        (term, with_its_particle(text, _splice(text, begin, end, term.new)))
                    )
        return found

    def allow(self, before: str, after: str) -> bool:
        """Whether learned changes may turn one text into the other. They may not undo a forced term."""
        undoings = (
            each
            for term in self.forced
            for each in (Constraint(term.new, ""), Constraint("", term.old))
        )
        return not any(
            _is_made(term, before, after) for term in (*self.forbidden, *filter(any, undoings))
        )


def _splice(text: str, first: int, stop: int, new: str) -> Splice:
    """A word that is deleted takes one of its spaces along."""
    if not new and text[first - 1 : first] == " ":
        return Splice(first - 1, stop, "")
    return Splice(first, stop + (not new and not first and text[stop : stop + 1] == " "), new)


def _is_made(term: Constraint, before: str, after: str) -> bool:
    def growth(phrase: str) -> int:
        return len([*find_phrase(phrase, after)]) - len([*find_phrase(phrase, before)])

    if not term.old or not term.new:
        return growth(term.old) < 0 if term.old else growth(term.new) > 0
    if any(find_phrase(term.old, term.new)):
        return growth(term.new) > 0
    return growth(term.old) < 0 and (growth(term.new) > 0 or any(find_phrase(term.new, term.old)))

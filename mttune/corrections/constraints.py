"""The user's terminology constraints: changes that are forbidden, and terms that are forced.

A forced term is replaced wherever it occurs, before any learned change. A learned change is then
refused if it would make a forbidden change, or undo a forced one. Phrases match as whole words. A
*learned* change is one that mttune took from post-edits. A *splice* replaces the characters
`first:stop` of a text by a new string.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mttune.errors import InputError
from mttune.language.phrases import find_phrase, with_particle_agreement
from mttune.support.splices import Splice

_ARROW = re.compile(r"\s*(?:->|=>|→)\s*")


class Constraint(NamedTuple):
    """A replacement of `old` by `new` that is forced or forbidden.

    If it is forced, an empty `new` deletes `old`. If it is forbidden, an empty `new` protects `old`
    from any change, and an empty `old` forbids adding `new`.
    """

    old: str
    new: str
    source: str = ""  # if given, a term is forced only where the source has this phrase


def parse_constraint(text: str, flag: str) -> Constraint:
    """Parse "old -> new", as given to the option `flag`, which is "force" or "forbid".

    To forbid, either side may be left out. Raise InputError if the text is malformed.
    """
    sides = _ARROW.split(text.strip())
    old = sides[0]
    has_arrow = len(sides) > 1
    new = sides[1] if has_arrow else ""
    if flag == "force":
        is_complete = bool(old) and has_arrow
        alternative = "name a glossary file"
    else:
        is_complete = bool(old or new)
        alternative = "give the words alone"
    if len(sides) > 2 or not is_complete:
        raise InputError(f"cannot {flag} {text!r}: write it as 'old -> new', or {alternative}")
    return Constraint(old, new)


@dataclass(frozen=True)
class Constraints:
    """All of a run's constraints.

    Runs store the fields, and the names of studies depend on its `repr`. So neither this class,
    nor `Constraint`, nor their fields can be renamed.
    """

    forbidden: tuple[Constraint, ...] = ()
    forced: tuple[Constraint, ...] = ()

    def __add__(self, other: "Constraints") -> "Constraints":
        """Return both sets without duplicates. `other`'s forced terms come first, so they win."""
        forbidden = tuple(dict.fromkeys(self.forbidden + other.forbidden))
        forced = tuple(dict.fromkeys(other.forced + self.forced))
        return Constraints(forbidden=forbidden, forced=forced)

    def forced_splices(self, text: str, source: str) -> list[tuple[Constraint, Splice]]:
        """Return each occurrence of a forced term in `text`, with the splice that replaces it.

        Where terms overlap, the longest wins. If `source` is empty, source phrases are not checked.
        `text` is a translation of `source`. The splices do not come in order of offset.
        """
        occurrences = []
        taken_spans: list[tuple[int, int]] = []
        for term in sorted(self.forced, key=lambda term: -len(term.old)):
            checks_source = term.source and source
            # `find_phrase` yields the (first, stop) offsets of each occurrence as whole words.
            if checks_source and not any(find_phrase(term.source, source, any_case=True)):
                continue
            # A longer new term may contain the old one. Leave it alone where it already stands.
            if len(term.new) > len(term.old):
                taken_spans += find_phrase(term.new, text)
            for first, stop in find_phrase(term.old, text):
                if _overlaps_any(first, stop, taken_spans):
                    continue
                taken_spans.append((first, stop))
                splice = _replace_phrase(text, first, stop, term.new)
                # A Korean particle after the term must take the form that suits the new word.
                occurrences.append((term, with_particle_agreement(text, splice)))
        return occurrences

    def allow_change(self, before: str, after: str) -> bool:
        """Return whether learned changes may turn the text `before` into `after`.

        They may not make a forbidden change, nor remove a forced term or bring back its old form.
        """
        forbidden = list(self.forbidden)
        for term in self.forced:
            if term.new:
                # An empty `new` protects the phrase from any change.
                forbidden.append(Constraint(old=term.new, new=""))
            if term.old:
                # An empty `old` forbids adding the phrase.
                forbidden.append(Constraint(old="", new=term.old))
        return not any(_is_violated(constraint, before, after) for constraint in forbidden)


def _overlaps_any(first: int, stop: int, spans: list[tuple[int, int]]) -> bool:
    """Return whether the characters `first:stop` overlap any of the (first, stop) `spans`."""
    return any(span_first < stop and first < span_stop for span_first, span_stop in spans)


def _replace_phrase(text: str, first: int, stop: int, new: str) -> Splice:
    """Return the splice that replaces `text[first:stop]`. A deletion also removes one space.

    That is the space before the phrase, or at the start of the text the space after it.
    """
    if new:
        return Splice(first, stop, new)
    if text[first - 1 : first] == " ":
        return Splice(first - 1, stop, "")
    if first == 0 and text[stop : stop + 1] == " ":
        return Splice(first, stop + 1, "")
    return Splice(first, stop, "")


def _is_violated(forbidden: Constraint, before: str, after: str) -> bool:
    """Return whether going from `before` to `after` makes a forbidden change.

    This goes by how often each phrase occurs, so it also finds the change inside a longer one.
    """
    old = forbidden.old
    new = forbidden.new
    if not old:
        return _count_change(new, before, after) > 0
    if not new:
        return _count_change(old, before, after) < 0

    # Where one phrase contains the other, the count of the shorter one does not change.
    new_contains_old = any(find_phrase(old, new))
    if new_contains_old:
        return _count_change(new, before, after) > 0
    if _count_change(old, before, after) >= 0:
        return False
    old_contains_new = any(find_phrase(new, old))
    return old_contains_new or _count_change(new, before, after) > 0


def _count_change(phrase: str, before: str, after: str) -> int:
    """Return how many more times `phrase` occurs in `after` than in `before`, as whole words.

    The result is negative if it occurs less often.
    """
    return len(list(find_phrase(phrase, after))) - len(list(find_phrase(phrase, before)))

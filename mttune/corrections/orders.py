"""The user's own orders: rewrites that are forbidden, and terms that are forced."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mttune.corrections.rewriting.tokens import PROTECTED_PATTERN
from mttune.errors import InputError
from mttune.language.phrases import phrase_pattern
from mttune.support.splices import Splice

_ARROW = re.compile(r"\s*(?:->|=>|→)\s*")
_PROTECTED = re.compile(PROTECTED_PATTERN)


class Order(NamedTuple):
    old: str
    new: str
    source: str = ""  # a forced term with a source term applies only where that stands in the source


def parse_order(text: str, flag: str) -> Order:
    """`old -> new`. To forbid, `old` alone keeps those words as they are."""
    old, *rest = _ARROW.split(text.strip())
    if len(rest) > 1 or not any([old, *rest]) or (flag == "force" and not (old and rest)):
        alternative = "name a glossary file" if flag == "force" else "give the words alone"
        raise InputError(f"cannot {flag} {text!r}: write it as 'old -> new', or {alternative}")
    return Order(old, "".join(rest))


@dataclass(frozen=True)
class Orders:
    forbidden: tuple[Order, ...] = ()
    forced: tuple[Order, ...] = ()

    def __add__(self, other: "Orders") -> "Orders":
        """The other's forced terms come first, so they win."""
        return Orders(self.forbidden + other.forbidden, other.forced + self.forced)

    def forced_in(self, text: str, source: str) -> list[tuple[Order, Splice]]:
        """Longer terms win. Tags, placeholders, URLs and text that already has the new term are left alone."""
        found: list[tuple[Order, Splice]] = []
        taken = [match.span() for match in _PROTECTED.finditer(text)] if self.forced else []
        for order in sorted(self.forced, key=lambda order: -len(order.old)):
            if order.source and source and not phrase_pattern(order.source, any_case=True).search(source):
                continue
            if len(order.new) > len(order.old):
                taken += [match.span() for match in phrase_pattern(order.new).finditer(text)]
            for match in phrase_pattern(order.old).finditer(text):
                if not any(first < match.end() and match.start() < stop for first, stop in taken):
                    taken.append(match.span())
                    found.append((order, _splice(text, match.start(), match.end(), order.new)))
        return found

    def allow(self, before: str, after: str) -> bool:
        """Whether learned changes may turn one text into the other. They may not undo a forced term."""
        kept = [each for order in self.forced for each in (Order(order.new, ""), Order("", order.old)) if any(each)]
        return not any(_is_made(order, before, after) for order in (*self.forbidden, *kept))


def _splice(text: str, first: int, stop: int, new: str) -> Splice:
    """A word that is deleted takes one of its spaces along."""
    if not new and text[first - 1 : first] == " ":
        return Splice(first - 1, stop, "")
    return Splice(first, stop + (not new and not first and text[stop : stop + 1] == " "), new)


def _is_made(order: Order, before: str, after: str) -> bool:
    def growth(phrase: str) -> int:
        return len(phrase_pattern(phrase).findall(after)) - len(phrase_pattern(phrase).findall(before))

    if not order.old or not order.new:
        return growth(order.old) < 0 if order.old else growth(order.new) > 0
    if phrase_pattern(order.old).search(order.new):
        return growth(order.new) > 0
    return growth(order.old) < 0 and (growth(order.new) > 0 or bool(phrase_pattern(order.new).search(order.old)))

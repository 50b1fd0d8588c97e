"""The check for numbers that were changed, lost or invented.

The numbers of the source and the output are first paired by value. One that is left over is a fault
unless the other text gives it in another way (see `numbers/equivalents.py`).
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.numbers.equivalents import Side, has_equivalent, is_conversion
from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.scanned_text import quoted, scan
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# Languages say these in many ways without a numeral: "a", "per", "both", "bi-", "none".
_SMALL_NUMBERS = frozenset(map(Decimal, (0, 1, 2)))
# Comparing left-over numbers takes quadratic time, and more of them would tell a reader no more.
_MOST_LEFT_OVER = 30

_MINUS = re.compile(r"(?:^|[\s(=:])[-−–]$")
_NEGATIVE_WORD = re.compile(
    r"[-−–負负零下]|m[eiíoí]+n|neg|below|unter|bajo|âm|минус", re.IGNORECASE
)


class Number(QaCheck):
    """The output does not have the source's numbers."""

    name = "number"
    explained_by = ("empty", "chatter", "repetition")

    def find(self, segment: Segment) -> Iterator[Finding]:
        # English number words are the likeliest in a text whose language is unknown.
        output_lang = self.context.lang or "en"
        source_lang = (self.context.source_lang or "en") if segment.has_source else output_lang
        source = Side(scan(segment.source), source_lang)
        output = Side(scan(segment.output), output_lang)
        if not (source.mentions or output.mentions or source.word_mentions):
            return

        pairs, lost, added = _pair_by_value(source.mentions, output.mentions)
        lost = [mention for mention in lost if not has_equivalent(mention, source, output)]
        added = [mention for mention in added if not has_equivalent(mention, output, source)]
        _remove_conversions(lost, added, source, output)
        yield from _changes(lost, added, source, output)
        yield from _changed_signs(pairs, source, output)


def _pair_by_value(
    source_mentions: list[Mention], output_mentions: list[Mention]
) -> tuple[list[tuple[Mention, Mention]], list[Mention], list[Mention]]:
    """Return the pairs of mentions that agree, and the first left-over ones of each side."""
    candidates = defaultdict(list)
    for mention in reversed(output_mentions):
        for value in mention.values:
            candidates[value].append(mention)

    pairs = []
    paired = set()
    lost = []
    for mention in source_mentions:
        partner = None
        for value in sorted(mention.values):
            while candidates[value] and partner is None:
                candidate = candidates[value].pop()
                if candidate not in paired:
                    partner = candidate
        if partner is None:
            lost.append(mention)
        else:
            pairs.append((mention, partner))
            paired.add(partner)
    added = [mention for mention in output_mentions if mention not in paired]
    return pairs, lost[:_MOST_LEFT_OVER], added[:_MOST_LEFT_OVER]


def _remove_conversions(
    lost: list[Mention], added: list[Mention], source: Side, output: Side
) -> None:
    """Remove from both lists the amounts that were converted to other units.

    A translation may also give an amount in both units, or drop one of the source's two.
    """
    old_amounts = [
        *lost,
        *source.mentions[:_MOST_LEFT_OVER],
        *source.word_mentions[:_MOST_LEFT_OVER],
    ]
    new_amounts = [*added, *output.mentions[:_MOST_LEFT_OVER]]
    for old in old_amounts if lost or added else []:
        for new in new_amounts:
            if old not in lost and new not in added:
                continue
            if is_conversion(old, source, new) or is_conversion(new, output, old):
                lost[:] = [mention for mention in lost if mention != old]
                added[:] = [mention for mention in added if mention != new]


def _changes(
    lost: list[Mention], added: list[Mention], source: Side, output: Side
) -> Iterator[Finding]:
    """Report the left-over numbers. A lost one and an added one make one change."""
    # A number word is too ambiguous to be missed by itself, so it counts only in a change.
    lost_words = _words_without_equivalent(source, output)
    added_words = _words_without_equivalent(output, source) if lost or lost_words else []
    changed = list(zip([*lost, *lost_words], [*added, *added_words], strict=False))
    for old, new in changed:
        message = f"the number {_shown(old, source)} became {_shown(new, output)}"
        # One side's scale may be a word that CLDR does not have.
        differs_in_scale = bool(old.unscaled & new.values or new.unscaled & old.values)
        severity: Severity = (
            WARNING if differs_in_scale and _precedes_word(old, new, source, output) else ERROR
        )
        subject = f"{_subject(old)} → {_subject(new)}"
        yield Finding(message, severity, subject, new.span, old.span)

    for old in lost[len(changed) :]:
        # A translation need not say a number as often as the source does.
        if old.values.isdisjoint(output.values):
            message = f"the number {_shown(old, source)} is missing"
            yield Finding(
                message, _severity_alone(old, source), _subject(old), source_span=old.span
            )
    for new in added[len(changed) :]:
        if new.values.isdisjoint(source.values):
            message = f"the number {_shown(new, output)} was added"
            yield Finding(message, _severity_alone(new, output), f"+{_subject(new)}", new.span)


def _precedes_word(old: Mention, new: Mention, source: Side, output: Side) -> bool:
    """Return whether the one of two mentions that has no scale is followed by a word like one."""
    mention, side = (new, output) if old.exponent else (old, source)
    following = side.text[mention.span[1] :][:12]
    return bool(re.match(r"\s?(?:[mмb][iіиí]|[mмtbк]\w{0,3}\b|[^\x00-\u052f])", following, re.I))


def _words_without_equivalent(own: Side, other: Side) -> list[Mention]:
    """Return one side's number words whose number the other side does not have in any form."""
    return [
        mention
        for mention in own.word_mentions[:_MOST_LEFT_OVER]
        if mention.values.isdisjoint(other.values) and not has_equivalent(mention, own, other)
    ]


def _severity_alone(mention: Mention, side: Side) -> Severity:
    """Return how grave it is that a number is only on one side, with none in its place."""
    start = mention.span[0]
    is_in_name = side.text[start - 1 : start].isalpha() and side.text[start - 1].isascii()
    if is_in_name or mention.values <= _SMALL_NUMBERS:
        return WARNING
    return ERROR


def _changed_signs(
    pairs: list[tuple[Mention, Mention]], source: Side, output: Side
) -> Iterator[Finding]:
    """Report each negative number of the source that has lost its sign."""
    uses = Counter(old.values for old, _ in pairs)
    for old, new in pairs:
        start = old.span[0]
        # With two equal numbers, it is unknown which is which.
        if uses[old.values] > 1 or not _MINUS.search(source.text[max(start - 2, 0) : start]):
            continue
        around = output.text[max(new.span[0] - 12, 0) : new.span[1] + 20]
        if not _NEGATIVE_WORD.search(around):
            message = f"the number {_shown(old, source)} has lost its minus sign"
            yield Finding(message, ERROR, f"-{_subject(old)}", new.span, old.span)


def _shown(mention: Mention, side: Side) -> str:
    return quoted(side.text[slice(*mention.span)])


def _subject(mention: Mention) -> str:
    """Return a mention's value as text that is the same in every locale."""
    return f"{max(mention.values).normalize():f}"

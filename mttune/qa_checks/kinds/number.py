"""The check for numbers that were changed, lost or invented.

The numbers of the source and the output are first paired by value. One that is left over is a fault
unless the other side gives it in another way, as `numbers/equivalents.py` decides.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.numbers.dates import is_part_of_time
from mttune.qa_checks.numbers.equivalents import has_equivalent, may_be_declined
from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.numbers.side import Side
from mttune.qa_checks.numbers.units import changed_unit, is_conversion
from mttune.qa_checks.scanned_text import quoted, scan
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# Explaining numbers takes quadratic time, and more faults would tell a reader no more.
_MOST_EXAMINED = 30

# Numbers that translations often give in other words: "fully", "round the clock", "half".
_IDIOM = re.compile(r"100\s?%|24/7|24 hours a|\b[13]/[234]\b|[¼-¾⅐-⅞]")
_BEFORE_NUMBER_IN_NAME = re.compile(r"[A-Za-z]-?$")  # as in MP3 and COVID-19
_JOINED_WORD = re.compile(r"-?[A-Za-z]")
_NEXT_WORD = re.compile(r"\s?-?[^\W\d]")
# The start of a word that may be a scale that CLDR lacks, such as an inflected "million".
_LIKE_A_SCALE = re.compile(r"\s?(?:[mмb][iіиí]l|мил|[mмtт][dlnrлыи]\w{0,2}\b|[^\x00-\u052f])", re.I)
_MINUS = re.compile(r"(?:^|[(=]|[^\d\s%°]\s)[-−–]$")
_SIGN_OF_NEGATIVE = re.compile(
    r"[-−–—▲△負负]|零下|マイナス|m[eiíoí]+n[uo]s|moins|meno|neg|below|under|unter|bajo|âm|минус"
    r"|מינוס|ناقص|سالب|تحت|영하|eksi|ลบ|माइनस",
    re.I,
)


@dataclass
class _Pairing:
    """The numbers of a segment, paired by value."""

    source: Side
    output: Side
    pairs: list[tuple[Mention, Mention]] = field(default_factory=list)
    lost: list[Mention] = field(default_factory=list)  # the source's without a partner
    added: list[Mention] = field(default_factory=list)  # the output's


class Number(QaCheck):
    """The output does not have the source's numbers."""

    name = "number"

    def find(self, segment: Segment) -> Iterator[Finding]:
        # English number words are the likeliest in a text whose language is unknown.
        output_lang = self.context.lang or "en"
        source_lang = (self.context.source_lang or "en") if segment.has_source else output_lang
        source = Side(scan(segment.source), source_lang)
        output = Side(scan(segment.output), output_lang)
        if not (source.mentions or output.mentions or source.word_mentions):
            return

        pairing = _pair_by_value(source, output)
        _remove_equivalents(pairing)
        yield from _left_over_numbers(pairing)
        yield from _changed_signs_and_units(pairing)


def _pair_by_value(source: Side, output: Side) -> _Pairing:
    """Pair each number of the source with the first free one of the output that agrees with it."""
    # Each list is in reverse order, so that `pop` gives the first.
    candidates = defaultdict(list)
    for mention in reversed(output.mentions):
        for value in mention.values:
            candidates[value].append(mention)

    pairing = _Pairing(source, output)
    taken = set()
    for mention in source.mentions:
        partner = None
        for value in sorted(mention.values):
            while candidates[value] and partner is None:
                candidate = candidates[value].pop()
                if candidate not in taken:
                    partner = candidate
        if partner is None:
            pairing.lost.append(mention)
        else:
            pairing.pairs.append((mention, partner))
            taken.add(partner)
    pairing.added = [mention for mention in output.mentions if mention not in taken]
    return pairing


def _remove_equivalents(pairing: _Pairing) -> None:
    """Remove the left-over numbers that the other side gives in another way or another unit."""
    if not pairing.lost and not pairing.added:
        return
    source = pairing.source
    output = pairing.output
    lost = _without_equivalent(pairing.lost, source, output)
    added = _without_equivalent(pairing.added, output, source)
    pairing.lost, pairing.added = _without_conversions(lost, added, pairing)


def _without_conversions(
    lost: list[Mention], added: list[Mention], pairing: _Pairing
) -> tuple[list[Mention], list[Mention]]:
    """Return the `lost` and the `added` numbers that the other side has in no other unit."""
    source = pairing.source
    output = pairing.output
    # A paired amount may be converted too, if one side gives it in both units.
    old_amounts = [*source.mentions, *source.word_mentions][:_MOST_EXAMINED]
    new_amounts = [*output.mentions, *output.word_mentions][:_MOST_EXAMINED]
    converted_old = set()
    converted_new = set()
    for old, new in [*product(lost, new_amounts), *product(old_amounts, added)]:
        if is_conversion(old, source, new, output) or is_conversion(new, output, old, source):
            converted_old.add(old)
            converted_new.add(new)
    still_lost = [mention for mention in lost if mention not in converted_old]
    still_added = [mention for mention in added if mention not in converted_new]
    return still_lost, still_added


def _without_equivalent(mentions: list[Mention], own: Side, other: Side) -> list[Mention]:
    """Return those of one side's first `mentions` that the other side does not give otherwise."""
    examined = mentions[:_MOST_EXAMINED]
    return [mention for mention in examined if not has_equivalent(mention, own, other)]


def _left_over_numbers(pairing: _Pairing) -> Iterator[Finding]:
    """Report the numbers without a partner. A lost one and an added one make one change."""
    source = pairing.source
    output = pairing.output
    # A number word is too ambiguous to be missed by itself, so it counts only in a change.
    old_words = _words_without_partner(source, output)
    new_words = _words_without_partner(output, source)
    old_numbers = list(pairing.lost)
    new_numbers = list(pairing.added)
    if (old_numbers or old_words) and (new_numbers or new_words):
        old_words = _without_equivalent(old_words, source, output)
        new_words = _without_equivalent(new_words, output, source)
        old_words, new_words = _without_conversions(old_words, new_words, pairing)
        old_numbers += old_words
        new_numbers += new_words
    changes = list(zip(old_numbers, new_numbers, strict=False))
    for old, new in changes:
        message = f"the number {quoted(source.written(old))} became {quoted(output.written(new))}"
        subject = f"{_value_text(old)} → {_value_text(new)}"
        yield Finding(message, _severity_of_change(old, new, pairing), subject, new.span, old.span)

    # A translation need not say a number exactly as often as the source does.
    for old in pairing.lost[len(changes) :]:
        if old.values.isdisjoint(output.values):
            message = f"the number {quoted(source.written(old))} is missing"
            severity = _severity_alone(old, source, output)
            yield Finding(message, severity, _value_text(old), source_span=old.span)
    for new in pairing.added[len(changes) :]:
        if new.values.isdisjoint(source.values):
            message = f"the number {quoted(output.written(new))} was added"
            severity = _severity_alone(new, output, source)
            yield Finding(message, severity, f"+{_value_text(new)}", new.span)


def _words_without_partner(own: Side, other: Side) -> list[Mention]:
    """Return one side's number words whose number the other has neither in digits nor as a word."""
    if not own.word_mentions:
        return []
    other_values = other.values.union(*(word.values for word in other.word_mentions))
    return [word for word in own.word_mentions if word.values.isdisjoint(other_values)]


def _severity_of_change(old: Mention, new: Mention, pairing: _Pairing) -> Severity:
    """Return how grave it is that one number stands in the place of another."""
    source = pairing.source
    output = pairing.output
    if old.unscaled & new.values and not new.exponent and _LIKE_A_SCALE.match(output.after(new)):
        return WARNING
    if new.unscaled & old.values and not old.exponent and _LIKE_A_SCALE.match(source.after(old)):
        return WARNING
    if _is_time_in_words(old, source, output) or _is_time_in_words(new, output, source):
        return WARNING
    return ERROR


def _severity_alone(mention: Mention, own: Side, other: Side) -> Severity:
    """Return how grave it is that only one side has a number, and the other none in its place."""
    start, end = mention.span
    if _BEFORE_NUMBER_IN_NAME.search(own.before(mention)):
        return WARNING
    is_idiom = any(
        match.start() < end and start < match.end() for match in _IDIOM.finditer(own.text)
    )
    if is_idiom and other.text.count("%") < max(own.text.count("%"), 1):
        return WARNING
    if _is_time_in_words(mention, own, other) or may_be_declined(mention, other):
        return WARNING
    # "1 day" may become "a day" or "daily", and "2D" "bidimensional".
    after = own.after(mention)
    if mention.values == {1} and _NEXT_WORD.match(after):
        return WARNING
    if mention.values <= {2, 3} and _JOINED_WORD.match(after):
        return WARNING
    return ERROR


def _is_time_in_words(mention: Mention, own: Side, other: Side) -> bool:
    """Return whether a time may be in words on the other side, as 7:30 is in "half to eight"."""
    return not other.mentions and bool(other.word_mentions) and is_part_of_time(mention, own)


def _changed_signs_and_units(pairing: _Pairing) -> Iterator[Finding]:
    """Report each paired number that has a minus sign on only one side, or another unit."""
    source = pairing.source
    output = pairing.output
    uses = Counter(old.values for old, _ in pairing.pairs)
    for old, new in pairing.pairs:
        if uses[old.values] > 1:
            continue  # it is unknown which of them is which
        if _has_lone_minus(old, source, new, output) or _has_lone_minus(new, output, old, source):
            changed = "sign"
        elif changed_unit(old, source, new, output):
            changed = "unit"
        else:
            continue
        message = f"the number {quoted(source.written(old))} has changed its {changed}"
        yield Finding(message, ERROR, f"{_value_text(old)}: {changed}", new.span, old.span)


def _has_lone_minus(mention: Mention, own: Side, partner: Mention, other: Side) -> bool:
    """Return whether a number has a minus sign, and nothing near its partner says the same."""
    before = own.before(mention)
    if not before.endswith(("-", "−", "–")) or not _MINUS.search(before):
        return False
    return not _SIGN_OF_NEGATIVE.search(f"{other.before(partner)} {other.after(partner)}")


def _value_text(mention: Mention) -> str:
    """Return a mention's value as text that is the same in every locale."""
    return f"{max(mention.values).normalize():f}"

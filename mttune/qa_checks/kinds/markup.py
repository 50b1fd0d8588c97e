"""The check for tags, placeholders, links and code that were lost, added or broken."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

from mttune.corpus.message_keys import plural_form
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.icu_choices import choice_faults
from mttune.qa_checks.markup_items import Item, markup_items
from mttune.qa_checks.message_syntax import has_choice
from mttune.qa_checks.scanned_text import BRACKETED_WORDS, ScannedText, opening_at, quoted, scan
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# Of a segment's lost items, and of its added ones. More would tell a reader no more.
_MOST_REPORTED = 30

# A plural form needs no placeholder for the count if it is used for no number above this.
_LARGEST_EXACT_COUNT = 2
_COUNT_PLACEHOLDER = re.compile(r"%.*[diuf]$|count|num|total|\bn\b|\{\d\}", re.IGNORECASE)

_EMPTY_ELEMENT = re.compile(r"<(\w+)(?:\s[^<>]*)?>\s*</\1>")
_TAG_NAME = re.compile(r"(?:<|&lt;)(/?)([\w:.-]+)")
# Words in angle brackets may be translated, so all have this identity. They may also stand for
# other brackets.
_BRACKETED = "<…>"
_BRACKETS = re.compile("[<＜〈《≪【〔]")
# The parts of a link that are often localised: a language code, and an example's address.
_LOCALISED_PART = re.compile(r"(?<=[/.=])[a-z]{2}(?:[-_][A-Za-z]{2})?(?=[/.&]|$)|(?<=\.)com\b")
_EXAMPLE_LINK = re.compile(r"example|domain|company|your|@(?:e?mail|site)\.", re.IGNORECASE)

# Code that no translator changes: an identifier, an option, or the name of a file.
_SURE_CODE = re.compile(r"[A-Za-z0-9]+(?:_[A-Za-z0-9]+)+|--[a-z][\w-]+|[\w/.-]+\w\.[a-z]{2,4}")


class Markup(QaCheck):
    """The output does not have the source's markup."""

    name = "markup"

    def find(self, segment: Segment) -> Iterator[Finding]:
        source = scan(segment.source)
        output = scan(segment.output)
        if not _has_markup(source) and not _has_markup(output):
            return

        broken = _broken_syntax(source, output)
        if broken:
            # What is lost or added as well is most likely the same fault.
            yield broken
            return

        source_items = _comparable_items(source, output)
        output_items = _comparable_items(output, source)
        lost = _surplus(source_items, output_items)[:_MOST_REPORTED]
        added = _surplus(output_items, source_items)[:_MOST_REPORTED]
        if lost or added:
            yield from _differences(
                segment, lost, added, source_items, output_items, _exact_forms(self.context.lang)
            )
        else:
            yield from _wrong_order(source_items, output_items)
            yield from _emptied_element(source, output)
        yield from _lost_code(source, output)


def _has_markup(text: ScannedText) -> bool:
    return bool(text.syntax or text.code or text.unpaired_braces)


def _broken_syntax(source: ScannedText, output: ScannedText) -> Finding | None:
    """Report a brace without a partner, or a fault in the branches of an ICU choice."""
    if len(output.unpaired_braces) > len(source.unpaired_braces):
        offset = output.unpaired_braces[0]
        written = opening_at(output.text, offset)
        span = (offset, offset + len(written))
        if written == "}":
            message = "a brace is closed that was never opened"
        else:
            message = f"the placeholder {quoted(written)} is not closed"
        return Finding(message, subject="braces", span=span)
    if has_choice(output.text):
        return next(choice_faults(source.text, output.text), None)
    return None


def _comparable_items(text: ScannedText, other: ScannedText) -> list[Item]:
    """Return the items of a text, without what only looks like markup beside the `other` text."""
    has_closing_tags = "</" in text.text or "</" in other.text
    items = []
    for item in markup_items(text):
        start, end = item.span
        written = text.text[start:end]
        if written.startswith("%") and _is_percentage(item, text, other):
            continue
        if _has_sign_of_amount(written, other.text):
            item = item._replace(identity=item.identity[1:])
        if BRACKETED_WORDS.fullmatch(written) and not has_closing_tags:
            item = item._replace(identity=_BRACKETED)
        items.append(item)
    return items


def _has_sign_of_amount(placeholder: str, other: str) -> bool:
    """Return whether a "%" or "$" before a placeholder is prose: the other text has it after."""
    sign = placeholder[0]
    if sign not in "%$" or not placeholder.startswith("{", 1):
        return False
    return bool(re.search(rf"{re.escape(placeholder[1:])}\s?(?:US)?{re.escape(sign)}", other))


def _is_percentage(item: Item, text: ScannedText, other: ScannedText) -> bool:
    """Return whether an item is a percent sign in prose: Hungarian "100%-os", or Turkish "%5"."""
    start, end = item.span
    written = text.text[start:end]
    if written in other.text:
        return False
    if text.text[max(start - 2, 0) : start].strip()[-1:].isdigit():
        return True
    number = written[1:]
    return number.isdigit() and bool(re.search(rf"\b{number}\s?(?:%|per ?cent)", other.text))


def _surplus(items: list[Item], others: list[Item]) -> list[Item]:
    """Return the items that `others` lacks, or has fewer times."""
    available = Counter(item.identity for item in others)
    surplus = []
    for item in items:
        if available[item.identity]:
            available[item.identity] -= 1
        else:
            surplus.append(item)
    return surplus


def _differences(
    segment: Segment,
    lost: list[Item],
    added: list[Item],
    source_items: list[Item],
    output_items: list[Item],
    exact_forms: set[str],
) -> Iterator[Finding]:
    """Report the lost and added items. One of each, of the same category, make one change."""
    if _only_numbers_specifiers(lost, added):
        return
    added = list(added)
    for item in lost:
        old = segment.source[slice(*item.span)]
        replacement = next((new for new in added if new.category == item.category), None)
        if replacement is None:
            message = f"the {item.category} {_shown(old)} is missing"
            severity = _severity_of_loss(item, segment, output_items, exact_forms)
            yield Finding(message, severity, item.identity, source_span=item.span)
            continue
        added.remove(replacement)
        new = segment.output[slice(*replacement.span)]
        message = f"the {item.category} {_shown(old)} became {_shown(new)}"
        subject = f"{item.identity} → {replacement.identity}"
        severity = _severity_of_change(item, replacement)
        yield Finding(message, severity, subject, replacement.span, item.span)

    for item in added:
        new = segment.output[slice(*item.span)]
        message = f"the {item.category} {_shown(new)} was added"
        severity = _severity_of_addition(item, segment, source_items, output_items)
        yield Finding(message, severity, f"+{item.identity}", item.span)


def _only_numbers_specifiers(lost: list[Item], added: list[Item]) -> bool:
    """Return whether the only difference is that "%s %d" became "%2$d %1$s", or the reverse."""
    return _numbered_identities(lost) == _numbered_identities(added)


def _numbered_identities(items: list[Item]) -> list[str]:
    """Return the items' sorted identities, with its position in each format specifier."""
    identities = []
    for position, item in enumerate(items, 1):
        if item.category == "format specifier":
            identities.append(f"%{position}${item.identity[1:]}")
        else:
            identities.append(item.identity)
    return sorted(identities)


def _shown(markup: str) -> str:
    return quoted(markup.replace("\n", "\\n"))


def _is_among(item: Item, items: list[Item]) -> bool:
    return any(other.identity == item.identity for other in items)


def _is_fluent_term(item: Item) -> bool:
    """Return whether an item is a fixed name such as `{ -brand }`, and not a variable."""
    return item.identity.startswith("{-")


@cache
def _exact_forms(lang: str | None) -> set[str]:
    """Return the plural forms that stand only for 0, 1 or 2. Russian "one" is also for 21."""
    from babel import Locale, localedata

    forms = {"zero", "one", "two"}
    if lang and localedata.exists(lang):
        forms -= set(map(Locale.parse(lang).plural_form, range(_LARGEST_EXACT_COUNT + 1, 200)))
    return forms


def _may_be_count(item: Item, segment: Segment) -> bool:
    """Return whether an item may be the number that a plural form is chosen by."""
    is_plural = segment.key is not None and plural_form(segment.key) is not None
    return is_plural and bool(_COUNT_PLACEHOLDER.search(item.identity))


def _severity_of_loss(
    item: Item, segment: Segment, output_items: list[Item], exact_forms: set[str]
) -> Severity:
    """Return how grave it is that the output has an item less often than the source."""
    if item.category == "escape":
        return WARNING
    if _may_be_count(item, segment) and plural_form(segment.key or "") in exact_forms:
        return WARNING
    # A pronoun may stand for the second use of a name, and a language may have fewer plural forms.
    may_be_fewer = _is_fluent_term(item) or has_choice(segment.source)
    if may_be_fewer and _is_among(item, output_items):
        return WARNING
    return ERROR


def _severity_of_change(old: Item, new: Item) -> Severity:
    """Return how grave it is that one item stands in the place of another."""
    if old.category == "escape":
        return WARNING
    if old.category == "link":
        old_rest = _LOCALISED_PART.sub("", old.identity)
        new_rest = _LOCALISED_PART.sub("", new.identity)
        is_example = "@" in old.identity and _EXAMPLE_LINK.search(old.identity)
        if old_rest == new_rest or is_example:
            return WARNING
    return ERROR


def _severity_of_addition(
    item: Item, segment: Segment, source_items: list[Item], output_items: list[Item]
) -> Severity:
    """Return how grave it is that the output has an item more often than the source."""
    if item.category == "escape":
        # An engine that escapes plain text for HTML shows "&#39;" to the reader.
        is_plain_text = not source_items and "&" not in segment.source
        return ERROR if item.identity.startswith("&") and is_plain_text else WARNING
    if item.identity == _BRACKETED and _BRACKETS.search(segment.source):
        return WARNING
    if _is_fluent_term(item) or _may_be_count(item, segment):
        return WARNING
    if not _is_among(item, source_items):
        return ERROR
    if item.category == "format specifier" and not has_choice(segment.output):
        return ERROR
    # Another word order may need a pair of tags twice.
    if item.category == "tag" and _first_misplaced_tag(output_items):
        return ERROR
    return WARNING


def _wrong_order(source_items: list[Item], output_items: list[Item]) -> Iterator[Finding]:
    """Report items that are all there, but in an order that does not work."""
    misplaced = _first_misplaced_tag(output_items)
    if misplaced and not _first_misplaced_tag(source_items):
        message = f"the tag {quoted(misplaced.identity)} is out of order"
        yield Finding(message, subject="nesting", span=misplaced.span)

    old_order = [item for item in source_items if item.category == "format specifier"]
    new_order = [item for item in output_items if item.category == "format specifier"]
    for old, new in zip(old_order, new_order, strict=True):
        if old.identity != new.identity:
            message = f"{quoted(new.identity)} and {quoted(old.identity)} changed places"
            yield Finding(message, subject="order", span=new.span, source_span=old.span)
            return


def _emptied_element(source: ScannedText, output: ScannedText) -> Iterator[Finding]:
    """Report a pair of tags, such as a link, that has lost the text between them."""
    match = _EMPTY_ELEMENT.search(output.text)
    if match and not _EMPTY_ELEMENT.search(source.text):
        yield Finding(
            f"{quoted(match.group())} holds no text", subject="emptied", span=match.span()
        )


def _first_misplaced_tag(items: list[Item]) -> Item | None:
    """Return a tag that closes the wrong element or is never closed, or None if all nest.

    Elements that the text never closes, such as `<br>`, are left out.
    """
    tags = []
    for item in items:
        match = _TAG_NAME.match(item.identity) if item.category == "tag" else None
        if match:
            tags.append((item, bool(match[1]), match[2]))
    closed_names = {name for _, is_closing, name in tags if is_closing}

    still_open: list[tuple[Item, str]] = []
    for item, is_closing, name in tags:
        if is_closing:
            if not still_open or still_open.pop()[1] != name:
                return item
        elif name in closed_names:
            still_open.append((item, name))
    return still_open[0][0] if still_open else None


def _lost_code(source: ScannedText, output: ScannedText) -> Iterator[Finding]:
    """Warn of each identifier or file name that the output lacks. Some are meant as prose."""
    output_text = output.text.lower()
    for offset, piece in source.code[:_MOST_REPORTED]:
        if _SURE_CODE.fullmatch(piece) and piece.lower() not in output_text:
            span = (offset, offset + len(piece))
            yield Finding(f"the code {quoted(piece)} is missing", WARNING, piece, source_span=span)

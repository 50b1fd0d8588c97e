"""The check for a missing translation."""

import re
from collections.abc import Iterator

import regex

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import WORD, ScannedText, quoted, scan
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# Anything but white space, invisible characters, and their escapes.
_VISIBLE = regex.compile(r"[^\s\p{C}\p{Default_Ignorable_Code_Point}\u2800]")
_ESCAPED_SPACE = re.compile(r"&nbsp;|&#160;|\\[nrt]")
# What programs print in place of a text that they do not have.
_NULL_VALUE = re.compile(
    r"\W*(?:null|none|nil|nan|undefined|n/a|todo|tbd|unk|pad|empty|blank|error|missing"
    r"|value|ref|object object|(?:no |missing )?translation(?: missing| unavailable| failed)?)\W*",
    re.IGNORECASE,
)
# A source of up to this length, such as "Nothing" or "The {name}", may need little or no text.
_SHORT_SOURCE = 16
_MEANS_NOTHING = re.compile(r"[zc][eé]ro|nul|nil|non|no\b|nothing|nought|nan|defin|object", re.I)
_KEY = re.compile(r"[A-Za-z][\w-]*(?:[._][\w-]+)+")  # such as "settings.save_changes"
# No translation is this many times shorter than its source.
_SHRINKAGE = 2.5


class Empty(QaCheck):
    """The translation is blank, or has nothing but punctuation, markup or a word such as "null"."""

    name = "empty"

    def find(self, segment: Segment) -> Iterator[Finding]:
        if _is_blank(segment.source):
            return
        if _is_blank(segment.output):
            # A program shows the source in place of a message such as "%@" that has no text.
            needs_text = segment.key is None or scan(segment.source).words
            yield Finding(
                "the translation is empty", ERROR if needs_text else WARNING, is_total=True
            )
            return

        source = scan(segment.source)
        output = scan(segment.output)
        if not source.words:
            return
        is_long = source.length > _SHORT_SOURCE
        message = f"the translation is only {quoted(output.text)}"
        if not any(map(str.isalnum, output.text)):
            is_sure = True
        elif self._is_printed_by_program(output.text.strip()):
            if _MEANS_NOTHING.search(source.text) and not is_long:
                return  # it may be a word, as German "null" is for "zero"
            is_sure = True
        elif _is_key(segment):
            is_sure = True
        elif _is_null_value(output, source) or _has_only_markup_or_numbers(output, source):
            is_sure = is_long
        else:
            return
        severity: Severity = ERROR if is_sure else WARNING
        yield Finding(message, severity, span=(0, len(output.text)), is_total=True)

    def _is_printed_by_program(self, text: str) -> bool:
        """Return whether a text is a null value in a programming language's own spelling."""
        if text in ("None", "undefined"):
            return self.context.lang not in ("en", None)
        return text in ("null", "NULL", "nan", "NaN", "[object Object]")


def _is_key(segment: Segment) -> bool:
    """Return whether an output is a message's key, which a program shows for a missing one."""
    output = segment.output.strip()
    if not _KEY.fullmatch(output) or output.lower() in segment.source.lower():
        return False
    return output == segment.key or (
        output.isascii() and "_" in output and "_" not in segment.source
    )


def _is_null_value(output: ScannedText, source: ScannedText) -> bool:
    """Return whether an output is a word such as "null", which does not translate the source."""
    if not _NULL_VALUE.fullmatch(output.text) or _NULL_VALUE.fullmatch(source.text):
        return False
    if output.text.strip() in ("N/A", "TODO", "TBD"):
        return True
    # "Translation failed" may translate a sentence, but hardly a long one.
    return source.length > _SHRINKAGE * output.length


def _has_only_markup_or_numbers(output: ScannedText, source: ScannedText) -> bool:
    """Return whether an output has no letters, but for those of the source's own markup."""
    if output.words or any(map(str.isalpha, output.visible)):
        return False
    # A date or an amount in words may become one in digits.
    if any(map(str.isdigit, output.visible)) and source.length < 2 * _SHRINKAGE * output.length:
        return False
    # Other letters may be a translation inside a wrapper, which is chatter.
    return all(word in source.text for word in WORD.findall(output.text))


def _is_blank(text: str) -> bool:
    """Return whether a text shows nothing."""
    return not _VISIBLE.search(_ESCAPED_SPACE.sub("", text))

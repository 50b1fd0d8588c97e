"""Finding output in the wrong script, for the check in `kinds/language.py`.

The output's *own* words are those that the source does not have.
"""

import re
from collections import Counter

from mttune.language.profile import SIMPLIFIED, TRADITIONAL, kind_of_chinese
from mttune.qa_checks.base import Finding
from mttune.qa_checks.scanned_text import ScannedText, quoted
from mttune.qa_checks.scripts import GREEK, LATIN, script_of
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# The replacement character, and UTF-8 that was read as Windows-1252: "Ã©", "â€™", "Ð¿Ñ€".
_GARBLED = re.compile("\ufffd|Ã[\x80-\x9f¡-ª¬-º¼-¿Ÿœ–„‰]|â€|(?:[ÐÑ][\x80-¿€‚ƒ]){2}")
# Fewer Greek letters than this are symbols, and fewer Latin words are names.
_MIN_GREEK_LETTERS = 4
_MIN_LATIN_WORDS = 3
# So many Latin words in a row, all in lower case, are prose even beside the target's script.
_MIN_LATIN_PROSE = 4
_LATIN_PROSE = re.compile(r"(?<![A-Za-zà-ž(（])[a-zà-ž]+(?:,? [a-zà-ž]+)+")
# So many letters that only the other kind of Chinese has make an error.
_MIN_CHINESE_LETTERS = 2


def garbled_letters(source: ScannedText, output: ScannedText) -> Finding | None:
    """Report letters that were decoded in the wrong encoding, unless the source has some too."""
    match = _GARBLED.search(output.text)
    if match is None or _GARBLED.search(source.text):
        return None
    message = f"{quoted(match.group())} was garbled by a wrong encoding"
    return Finding(message, subject="encoding", span=match.span())


def wrong_script(
    source: ScannedText, output: ScannedText, scripts: frozenset[str]
) -> Finding | None:
    """Report own words in none of the target language's `scripts`."""
    initials = {word[0] for word in output.word_set}
    if not scripts or set(map(script_of, initials)) <= scripts:
        return None
    foreign = []  # the indices of such words, but for the Latin ones
    latin_count = 0
    has_target_script = False
    for index, word in enumerate(output.lower_words):
        script = script_of(word[0])
        if script in scripts:
            has_target_script = True
        elif word in source.word_set or script is None:
            continue
        elif script == LATIN:
            latin_count += len(word) > 1
        elif script != GREEK or len(word) >= _MIN_GREEK_LETTERS:
            foreign.append(index)

    if foreign:
        span = output.span_of_words(foreign[0], foreign[-1] + 1)
        text = output.text[slice(*span)]
        return Finding(f"{quoted(text)} is in another script", subject="script", span=span)
    # Any language has names in Latin letters, so these count only in prose, or if alone.
    if has_target_script and latin_count >= _MIN_LATIN_PROSE:
        return _latin_prose(source, output)
    if not has_target_script and latin_count:
        severity: Severity = ERROR if latin_count >= _MIN_LATIN_WORDS else WARNING
        span = output.span_of_words(0, len(output.words))
        return Finding("the translation is in Latin letters", severity, "script", span)
    return None


def wrong_kind_of_chinese(source: ScannedText, output: ScannedText, usual: str) -> Finding | None:
    """Report traditional Chinese where the `usual` kind is simplified, or the reverse."""
    own_letters = [word for word in output.words if word not in source.word_set]
    kind = kind_of_chinese(Counter(own_letters))
    if kind not in (SIMPLIFIED, TRADITIONAL) or kind == usual:
        return None
    telling = [letter for letter in own_letters if kind_of_chinese(Counter(letter)) == kind]
    severity: Severity = ERROR if len(telling) >= _MIN_CHINESE_LETTERS else WARNING
    span = output.span_of_words(0, len(output.words))
    return Finding(f"the translation is in {kind}", severity, "script", span)


def _latin_prose(source: ScannedText, output: ScannedText) -> Finding | None:
    """Report a run of the output's own words in lower-case Latin letters."""
    for match in _LATIN_PROSE.finditer(output.prose):
        if len(set(match.group().split()) - source.word_set) >= _MIN_LATIN_PROSE:
            message = f"{quoted(match.group())} is in Latin letters"
            return Finding(message, subject="script", span=match.span())
    return None

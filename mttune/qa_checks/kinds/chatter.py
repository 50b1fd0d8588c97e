"""The check for what a chat model says besides the translation, or in its place.

Some chatter shows in its form, in any language: a code fence, a special token, a JSON object. The
rest shows in its phrases, which `chatter_phrases.toml` lists for each language. They are looked for
in English and in the target language.
"""

import re
import tomllib
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.resources import files
from typing import NamedTuple

from mttune.corpus.languages import language_name
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import quoted, scan, weighted_length
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# What each form is called, and its pattern. It is chatter only if the source does not have it.
_FORMS = (
    ("a code fence", re.compile(r'```\w*|"""')),
    (
        "a model's special token",
        re.compile(
            r"<[|｜][^<>]{1,40}[|｜]>|\[/?INST\]|<</?SYS>>|</?(?:think|thinking|pad|eos|bos|unk)>"
            r"|<(?:end|start)_of_turn>|<extra_id_\d+>|^<s>(?!.*</s>)|^(?:(?!<s>).)*?</s>\s*$"
            r"|>>[a-z]{2,3}(?:_\w+)?<<|\b[a-z]{3}_[A-Z][a-z]{3}\b|__[a-z]{2,3}__"
        ),
    ),
    ("a wrapper of tags", re.compile(r"</?(?:translat\w+|output|answer|result|target|response)>")),
    (
        "a JSON object",
        re.compile(r"""^\s*\[?\s*\{\s*["'][\w -]+["']\s*:|^\s*\[\s*["'].*["']\s*\]\s*$"""),
    ),
    (
        "a label of the prompt",
        re.compile(
            r"(?:^|(?<=[\n.!?>#*] )|(?<=\n))[#*\s]*(?:assistant|user|human|system|ai|output|input"
            r"|answer|response|result|source(?: text)?|target(?: text)?|original(?: text)?"
            r"|instruction)\**\s?:|^assistant\n",
            re.IGNORECASE,
        ),
    ),
)
_LABEL = "a label of the prompt"
_QUOTES = "\"“”„«»「」『』'‘’"
_COLONS = re.compile("[:：]")
# Up to the first colon or line break.
_PREAMBLE = re.compile(r"[^:：\n]{1,160}(?:[:：]|\n)")
# An opening or a note in the target language must make the output this much longer than the source.
_MIN_GROWTH = 1.2


class _Phrases(NamedTuple):
    """One language's patterns. `chatter_phrases.toml` says what each is."""

    translation: re.Pattern[str]
    opening: re.Pattern[str]
    note: re.Pattern[str]
    refusal: re.Pattern[str]
    offer: re.Pattern[str]
    refusal_cue: re.Pattern[str]
    offer_cue: re.Pattern[str]


class _Texts(NamedTuple):
    """A segment's texts, in lower case and with the same offsets as before."""

    source: str
    output: str
    source_phrases: _Phrases | None  # None if there are none for the source's language
    growth: float  # the output's length over the source's


class Chatter(QaCheck):
    """The output has a preamble, a note, a refusal or a wrapper."""

    name = "chatter"

    def find(self, segment: Segment) -> Iterator[Finding]:
        findings = [*_chatter_by_form(segment), *self._chatter_by_phrase(segment)]
        # One finding is enough, since a preamble often comes with a fence and a note.
        if findings:
            yield min(findings, key=lambda finding: finding.severity != ERROR)

    def _chatter_by_phrase(self, segment: Segment) -> Iterator[Finding]:
        lang = self.context.lang
        source_lang = self.context.source_lang if segment.has_source else lang
        texts = _Texts(
            source=_lower_case(segment.source),
            output=_lower_case(segment.output),
            source_phrases=_phrases(source_lang or "en"),
            growth=scan(segment.output).length / max(scan(segment.source).length, 1),
        )
        if match := self._language_label.search(texts.output):
            if len(_COLONS.findall(texts.output)) > len(_COLONS.findall(texts.source)):
                yield _finding("the name of a language as a label", segment, match)

        for phrase_lang in dict.fromkeys(["en", lang or "en"]):
            phrases = _phrases(phrase_lang)
            if phrases is None:
                continue
            # English in a translation into another language cannot be a translation of anything.
            is_foreign = lang is not None and phrase_lang != lang
            for what, match, severity in _find_phrases(texts, phrases, is_foreign):
                yield _finding(what, segment, match, severity)

    @cached_property
    def _language_label(self) -> re.Pattern[str]:
        """Matches the name or code of either language as a label, such as "German:" or "[de]"."""
        from babel import Locale, localedata

        langs = {lang for lang in (self.context.lang, self.context.source_lang) if lang}
        names = {language_name(lang).lower() for lang in langs}
        for speaker in filter(localedata.exists, langs):
            names.update(Locale.parse(speaker).languages.get(lang, lang).lower() for lang in langs)
        name = "|".join(map(re.escape, sorted(names))) or "(?!)"
        code = "|".join(map(re.escape, sorted(langs))) or "(?!)"
        return re.compile(
            rf"^\W*(?:{code})[\s*]*[:：]|(?<!\w )\b(?:\w+ )?(?:{name})(?: \(?\w+\)?)?[\s*]*[:：]"
        )


def _chatter_by_form(segment: Segment) -> Iterator[Finding]:
    """Report the forms that show chatter in any language."""
    has_new_colon = len(_COLONS.findall(segment.output)) > len(_COLONS.findall(segment.source))
    for what, pattern in _FORMS:
        if what == _LABEL and not has_new_colon:
            continue
        match = pattern.search(segment.output)
        if match and not pattern.search(segment.source):
            yield _finding(what, segment, match)

    output = segment.output.strip()
    source = segment.source.strip()
    if len(output) > 2 and output[0] in _QUOTES and output[-1] in _QUOTES:
        has_quote_at_end = any(mark in _QUOTES for mark in source[:1] + source[-2:])
        if not has_quote_at_end and _count_quotes(output) >= _count_quotes(source) + 2:
            span = (0, len(segment.output))
            yield Finding("the translation is wrapped in quotes", subject="quotes", span=span)


def _count_quotes(text: str) -> int:
    """Return the number of quotation marks in a text, without apostrophes inside words."""
    return len(re.findall(rf"[{_QUOTES}](?<!\w['’](?=\w))", text))


def _find_phrases(
    texts: _Texts, phrases: _Phrases, is_foreign: bool
) -> Iterator[tuple[str, re.Match[str], Severity]]:
    """Yield what each of one language's phrases in the output is, its match, and its severity.

    `is_foreign` says that the output should not be in that language.
    """
    cues = texts.source_phrases
    # Without cues for the source's language, a phrase may translate something that is there.
    severity: Severity = ERROR if cues or is_foreign else WARNING

    def is_new(match: re.Match[str], cue: re.Pattern[str] | None) -> bool:
        """Return whether nothing in the source accounts for a phrase."""
        if match.group() in texts.source:
            return False
        return is_foreign or cue is None or not cue.search(texts.source)

    if match := phrases.refusal.search(texts.output):
        is_about_translating = phrases.translation.search(texts.output) and is_new(
            match, cues and cues.translation
        )
        if is_about_translating or is_new(match, cues and cues.refusal_cue):
            yield "a refusal", match, severity
    if match := phrases.offer.search(texts.output):
        if is_new(match, cues and cues.offer_cue):
            yield "a remark to the user", match, severity
        elif texts.growth > _MIN_GROWTH + 0.15 and match.start() > len(texts.output) / 2:
            yield "a remark to the user", match, WARNING

    has_new_colon = len(_COLONS.findall(texts.output)) > len(_COLONS.findall(texts.source))
    has_grown = texts.growth > _MIN_GROWTH
    if match := phrases.translation.search(texts.output):
        if is_new(match, cues and cues.translation):
            sentence = _sentence_around(match)
            is_set_apart = has_new_colon or has_grown or is_foreign
            yield "a remark about the translation", sentence, severity if is_set_apart else WARNING
    if not has_new_colon:
        return

    preamble = _PREAMBLE.match(texts.output)
    if preamble and phrases.opening.match(texts.output):
        # What follows a preamble is a whole translation by itself.
        rest = weighted_length(texts.output[preamble.end() :])
        if is_foreign or rest > 0.85 * weighted_length(texts.source):
            yield "a preamble", preamble, ERROR
    if match := phrases.note.search(texts.output):
        translation = weighted_length(texts.output[: match.start()])
        if (
            is_foreign
            and match.group() not in texts.source
            or translation > 0.75 * weighted_length(texts.source)
        ):
            yield "a note", match, ERROR


def _sentence_around(match: re.Match[str]) -> re.Match[str]:
    """Return a match for the sentence or clause that holds another match."""
    text = match.string
    start = max(text.rfind(mark, 0, match.start()) for mark in ".!?。\n(（[") + 1
    sentence = re.compile(r"[^.!?。\n:：)）\]]*[:：]?").match(text, start)
    return sentence if sentence and sentence.end() >= match.end() else match


def _finding(
    what: str, segment: Segment, match: re.Match[str], severity: Severity = ERROR
) -> Finding:
    """Return the finding that a match in the output is chatter."""
    message = f"the output has {what}: {quoted(segment.output[match.start() : match.end()])}"
    return Finding(message, severity, what, match.span())


def _lower_case(text: str) -> str:
    """Return a text in lower case and with plain apostrophes, without changing its length."""
    return text.replace("İ", "i").replace("’", "'").lower()


@cache
def _phrases(lang: str) -> _Phrases | None:
    """Return the patterns of a language, or None if it has none."""
    patterns = _phrase_tables().get(lang)
    if patterns is None:
        return None
    in_context = {
        "opening": rf"\W*(?:{patterns['opening']})(?![a-zà-ž])",
        "note": rf"(?:^|[\n(（\[*※—–]|[.!?。)/-]\s*)[\s*]*(?:{patterns['note']})[\s*]*[:：].*",
    }
    return _Phrases(**{key: re.compile(text) for key, text in (patterns | in_context).items()})


@cache
def _phrase_tables() -> dict[str, dict[str, str]]:
    text = files("mttune.qa_checks").joinpath("chatter_phrases.toml").read_text(encoding="utf-8")
    return tomllib.loads(text)

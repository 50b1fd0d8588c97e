"""The check for what a chat model says besides the translation, or in its place.

Some chatter shows by its form, in any language: a code fence, a special token, a JSON object. The
rest shows by its phrases, which are looked for in English and in the target language. A *cue* is a
word of the source that such a phrase may simply translate.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.chatter_phrases import Phrases, language_label, phrases_of
from mttune.qa_checks.scanned_text import quoted, scan, weighted_length
from mttune.qa_checks.violation import ERROR, WARNING, Severity, Span

_CODE_FENCE = re.compile(r'```\w*|"""')
_SPECIAL_TOKEN = re.compile(
    r"<[|｜][^<>]{1,40}[|｜]>|\[/?INST\]|<</?SYS>>|</?(?:think|thinking|pad|eos|bos|unk)>"
    r"|<(?:end|start)_of_turn>|<extra_id_\d+>|</s>\s*$|>>[a-z]{2,3}(?:_\w+)?<<|__[a-z]{2,3}__"
    r"|</?(?:translat\w+|output|answer|result|target|response)>"
)
_JSON = re.compile(r"""\s*+(?:\[?\s*\{\s*["'][\w -]+["']\s*:|\[\s*["'].*["']\s*\]\s*$)""")
_ROLE = re.compile(r"(?:^|\n)(?:assistant|user|model)\n")
_PROMPT_LABEL = re.compile(
    r"(?:^|[\n.!?>#*])[ #*]{0,5}(?P<label>(?:assistant|user|human|system|ai|output|input|answer"
    r"|response|result|instruction|(?:source|target|original)(?: text)?)\*{0,2} ?:)"
)
_QUOTES = "\"“”„«»「」'‘’"
_QUOTE = re.compile(rf"[{_QUOTES}](?<!\w['’](?=\w))")  # but no apostrophe inside a word
_COLON = re.compile(r"[:：](?!(?<=\d.)\d\d)")  # but not that of a time
_QUESTION_MARKS = "?？؟"
_SENTENCE_END = re.compile(r"[.!]\s+|[。！]")
_THE_TEXT = re.compile(r"\bte(?:x|ks|s)t[eo]?\b|szöveg|văn bản|текст|文本|テキスト")
_ARROW = re.compile(r" ?(?:→|->|=>) ?(?=\w)")
_PREAMBLE = re.compile(r"[^:：\n]{1,160}[:：\n]")
_CLAUSE = re.compile(r"[^.!?。\n()（）\[\]:：]+[:：]?")

# Nearly every English phrase of chatter has one of these words.
_REPLY_WORDS_TEXT = """
    i me you as please help helps free else policy guidelines filter limit sure certainly course
    absolutely here
"""
_WORDS_OF_REPLIES = frozenset(_REPLY_WORDS_TEXT.split())

# An output that is this much longer than its source has room for a translation and a remark.
_GROWTH_WITH_REMARK = 1.3
# The text beside a preamble or a note is a whole translation if it has this share of the source's
# length.
_WHOLE_TRANSLATION = 0.8


class Chatter(QaCheck):
    """The output has a preamble, a note, a refusal or a wrapper."""

    name = "chatter"

    def find(self, segment: Segment) -> Iterator[Finding]:
        findings = [*_chatter_by_form(segment), *self._chatter_by_phrase(segment)]
        errors = [finding for finding in findings if finding.severity == ERROR]
        # One finding is enough, since a preamble often comes with a fence and a note.
        yield from (errors or findings)[:1]

    def _chatter_by_phrase(self, segment: Segment) -> Iterator[Finding]:
        lang = self.context.lang
        source_lang = self.context.source_lang if segment.has_source else lang
        # A source that is too short to identify is most likely English, unless the target is.
        if source_lang is None and lang != "en":
            source_lang = "en"
        texts = _Texts(segment, cues=phrases_of(source_lang) if source_lang else None)

        for phrase_lang in dict.fromkeys([lang or "en", "en"]):
            phrases = phrases_of(phrase_lang)
            is_foreign = lang not in (None, phrase_lang)
            if phrases and (not is_foreign or texts.may_have_english):
                yield from _PhraseSearch(texts, phrases, is_foreign).findings()

        if texts.new_colons > 0:
            if match := _PROMPT_LABEL.search(texts.output):
                yield _finding("a label of the prompt", segment, match.span("label"))
            match = language_label(tuple(filter(None, [lang, source_lang]))).search(texts.output)
            if match and texts.is_whole_translation(texts.output[match.end() :]):
                yield _finding("a language's name as a label", segment, match.span())
        yield from _text_after_translation(texts)


class _Texts:
    """A segment's texts as the phrases are looked for: in lower case, and without markup."""

    def __init__(self, segment: Segment, cues: Phrases | None) -> None:
        """`cues` are the patterns of the source's language, or None if it has none."""
        self.segment = segment
        self.cues = cues
        source = scan(segment.source)
        output = scan(segment.output)
        self.source = _lower_case(source.visible)
        self.output = _lower_case(output.visible)
        self.source_length = source.length
        self.has_grown = output.length > _GROWTH_WITH_REMARK * source.length
        self.new_colons = len(_COLON.findall(self.output)) - len(_COLON.findall(self.source))

    @property
    def may_have_english(self) -> bool:
        """Whether the output is worth searching for English phrases. This test is quick."""
        if self.new_colons > 0 or "translat" in self.output or self.has_grown:
            return True
        return not _WORDS_OF_REPLIES.isdisjoint(scan(self.segment.output).word_set)

    def is_whole_translation(self, part: str) -> bool:
        """Return whether a part of the output is long enough to translate all of the source."""
        return weighted_length(part) > _WHOLE_TRANSLATION * self.source_length


@dataclass(frozen=True)
class _PhraseSearch:
    """The search of one output for one language's phrases."""

    texts: _Texts
    phrases: Phrases
    is_foreign: bool  # the output should not be in this language, so no cue can excuse a phrase

    def findings(self) -> Iterator[Finding]:
        yield from self._refusal()
        yield from self._preamble()
        yield from self._exclamation()
        yield from self._note()
        yield from self._offer()
        yield from self._remark_on_translation()

    def _refusal(self) -> Iterator[Finding]:
        match = self.phrases.refusal.search(self.texts.output)
        if match and (self._is_new(match, "refusal_cue") or self._mention_of_translation()):
            span = _clause_around(match)
            finding = _finding("a refusal", self.texts.segment, span, self._severity)
            rest = self.texts.output[: span[0]]
            yield replace(finding, is_total=not self.texts.is_whole_translation(rest))

    def _preamble(self) -> Iterator[Finding]:
        texts = self.texts
        has_new_line = "\n" in texts.segment.output and "\n" not in texts.segment.source
        if texts.new_colons <= 0 and not has_new_line:
            return
        # Line breaks count as markup, so they are blank in `texts.output`.
        text = _lower_case(texts.segment.output) if has_new_line else texts.output
        preamble = _PREAMBLE.match(text)
        if preamble is None:
            return
        words = preamble.group()
        if not (self.phrases.opening.search(words) or self.phrases.translation.search(words)):
            return
        if self.is_foreign or texts.is_whole_translation(texts.output[preamble.end() :]):
            yield _finding("a preamble", texts.segment, preamble.span())

    def _exclamation(self) -> Iterator[Finding]:
        """Report an opening such as "Sure!" before a whole translation."""
        texts = self.texts
        opening = self.phrases.opening.match(texts.output)
        if opening is None or not texts.output.startswith(("!", "！"), opening.end()):
            return
        if self.is_foreign:
            is_new = opening.group() not in texts.source
        else:
            # The source may open in the same way, with other punctuation.
            source_opens = texts.cues is None or texts.cues.opening.match(texts.source)
            is_new = not source_opens and "!" not in texts.source and "！" not in texts.source
        if is_new and texts.is_whole_translation(texts.output[opening.end() :]):
            yield _finding("a preamble", texts.segment, (0, opening.end() + 1))

    def _note(self) -> Iterator[Finding]:
        texts = self.texts
        match = self.phrases.note.search(texts.output) if texts.new_colons > 0 else None
        if match is None:
            return
        follows_translation = texts.is_whole_translation(texts.output[: match.start()])
        lists_options = texts.new_colons > 1 and texts.has_grown
        if self.is_foreign or follows_translation or lists_options:
            yield _finding("a note", texts.segment, match.span("label"))

    def _offer(self) -> Iterator[Finding]:
        match = self.phrases.offer.search(self.texts.output)
        if match is None:
            return
        texts = self.texts
        is_new = self._is_new(match, "offer_cue")
        follows_translation = texts.is_whole_translation(texts.output[: match.start()])
        if follows_translation and (is_new or texts.has_grown):
            severity: Severity = ERROR
        elif self._mention_of_translation() or (is_new and self.is_foreign):
            severity = self._severity
        elif is_new:
            severity = WARNING  # it may be a free translation of a polite phrase
        else:
            return
        yield _finding("a remark to the user", self.texts.segment, _clause_around(match), severity)

    def _remark_on_translation(self) -> Iterator[Finding]:
        match = self._mention_of_translation()
        if match is None:
            return
        start, end = _clause_around(match)
        output = self.texts.output
        # In many languages the verb also means "to result in", so the clause must stand apart.
        stands_apart = self.texts.is_whole_translation(output[:start] + output[end:])
        is_label = output[start:end].endswith((":", "：")) and self.texts.new_colons > 0
        is_request = self._addresses_user() or _THE_TEXT.search(output, start, end)
        is_added = self.texts.has_grown and start > 0
        is_sure = self.is_foreign or stands_apart or is_label or is_request or is_added
        severity = self._severity if is_sure else WARNING
        yield _finding("a remark on the translation", self.texts.segment, (start, end), severity)

    def _addresses_user(self) -> bool:
        """Return whether the output asks for or offers something, and the source does not."""
        match = self.phrases.offer_cue.search(self.texts.output)
        return match is not None and self._is_new(match, "offer_cue")

    def _mention_of_translation(self) -> re.Match[str] | None:
        """Return where the output speaks of translating, if the source does not."""
        match = self.phrases.translation.search(self.texts.output)
        if match and self._is_new(match, "translation_cue"):
            return match
        return None

    def _is_new(self, match: re.Match[str], cue: str) -> bool:
        """Return whether nothing in the source accounts for a phrase. `cue` names a pattern."""
        if match.group() in self.texts.source:
            return False
        if self.is_foreign or self.texts.cues is None:
            return True
        return not getattr(self.texts.cues, cue).search(self.texts.source)

    @property
    def _severity(self) -> Severity:
        """A warning if the source's language has no cues, since a phrase may then translate it."""
        return ERROR if self.texts.cues or self.is_foreign else WARNING


def _text_after_translation(texts: _Texts) -> Iterator[Finding]:
    """Report a paragraph or a question, in any language, that follows a whole translation."""
    segment = texts.segment
    output = segment.output.rstrip()
    if "\n\n" in output and "\n" not in segment.source:
        start = output.rindex("\n\n") + 2
    elif output.endswith(tuple(_QUESTION_MARKS)) and _is_statement(segment.source):
        start = max((end.end() for end in _SENTENCE_END.finditer(output)), default=0)
    else:
        return
    if start and texts.is_whole_translation(texts.output[:start]):
        yield _finding("more after the translation", segment, (start, len(output)))


def _is_statement(text: str) -> bool:
    """Return whether a text has no question. Japanese may end one with か and a full stop."""
    return not any(mark in text for mark in (*_QUESTION_MARKS, "か。"))


def _chatter_by_form(segment: Segment) -> Iterator[Finding]:
    """Report the forms that show chatter in any language, unless the source has them too."""
    if _JSON.match(segment.output) and not _JSON.match(segment.source):
        finding = _finding("the form of JSON", segment, (0, len(segment.output)))
        yield replace(finding, is_total=True)

    forms = {"a code fence": _CODE_FENCE, "a special token": _SPECIAL_TOKEN, "a role": _ROLE}
    for what, pattern in forms.items():
        match = pattern.search(segment.output)
        if match and match.group().strip() not in segment.source:
            yield _finding(what, segment, match.span())

    source = segment.source.strip()
    arrow = _ARROW.match(segment.output, len(source))
    if arrow and segment.has_source and segment.output.startswith(source):
        yield _finding("the source before it", segment, (0, arrow.end()))

    if _is_wrapped_in_quotes(segment.output.strip(), source):
        start = len(segment.output) - len(segment.output.lstrip())
        yield Finding("the output is wrapped in quotes", subject="quotes", span=(start, start + 1))


def _is_wrapped_in_quotes(output: str, source: str) -> bool:
    """Return whether the output begins and ends with quotation marks that the source lacks."""
    if len(output) <= 2 or output[0] not in _QUOTES or output[-1] not in _QUOTES:
        return False
    if _QUOTE.search(source[:1] + source[-2:]):
        return False
    return len(_QUOTE.findall(output)) >= len(_QUOTE.findall(source)) + 2


def _clause_around(match: re.Match[str]) -> Span:
    """Return the span of the sentence or the parenthesis in which a match starts."""
    for clause in _CLAUSE.finditer(match.string):
        if clause.end() > match.start():
            start = clause.end() - len(clause.group().lstrip())
            return min(start, match.start()), max(clause.end(), match.end())
    return match.span()


def _finding(what: str, segment: Segment, span: Span, severity: Severity = ERROR) -> Finding:
    """Return the finding that a span of the output is chatter."""
    message = f"the output has {what}: {quoted(segment.output[slice(*span)])}"
    return Finding(message, severity, what, span)


def _lower_case(text: str) -> str:
    """Return a text in lower case and with plain apostrophes, without changing its length."""
    return text.replace("İ", "i").replace("’", "'").lower()

"""The ways of planting each kind of fault, and their weights.

A way returns the faulty output, or None if it would not make an unmistakable error in this row.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from . import text
from .material import MATERIAL, Corpus, Segment


@dataclass(frozen=True)
class Draw:
    """A drawn row, and what a way needs to spoil it."""

    segment: Segment
    corpus: Corpus
    rng: Random

    @property
    def post_edit(self) -> str:
        """The approved translation, without surrounding space."""
        return self.segment.post_edit.strip()

    @property
    def words(self) -> list[str]:
        """The tokens of the post-edit."""
        return text.tokens(self.post_edit, self.segment.target_language)

    @property
    def needs_translation(self) -> bool:
        """Whether the source is more than a name, a number or markup."""
        return text.needs_translation(self.segment.source, self.post_edit)

    def join(self, parts: list[str]) -> str:
        """Join words or sentences as the target language does."""
        return self.segment.space.join(parts)

    def phrase(self, role: str) -> str:
        """Pick a written phrase, in English a little more often than in the target language."""
        language = "en" if self.rng.random() < 0.55 else self.segment.target_language
        phrase = self.rng.choice(MATERIAL[role][language])
        return phrase.replace("LANGUAGE", MATERIAL["names"][self.segment.target_language])

    def replace_one(self, matches: list[re.Match[str]], change: Callable[[str], str]) -> str | None:
        """Apply the change to one of the matches in the post-edit, if there are any."""
        if not matches:
            return None
        match = self.rng.choice(matches)
        return text.splice(self.segment.post_edit, match, change(match[0]))


Way = Callable[[Draw], str | None]

# Kind -> way -> its weight within the kind.
WAYS: dict[str, dict[Way, int]] = {}


def way(kind: str, weight: int) -> Callable[[Way], Way]:
    """Register the function as a way of planting this kind of fault."""

    def register(function: Way) -> Way:
        WAYS.setdefault(kind, {})[function] = weight
        return function

    return register


@way("empty", 60)
def nothing(draw: Draw) -> str | None:
    """Return the empty string, as when the model stops at once."""
    return ""


@way("empty", 20)
def whitespace(draw: Draw) -> str | None:
    """Return only blank or invisible characters."""
    return draw.rng.choice([" ", "  ", "\n", "\n\n", " \n", "\u00a0", "\u200b", "\u3000"])


@way("empty", 15)
def punctuation(draw: Draw) -> str | None:
    """Return only punctuation."""
    return draw.rng.choice([".", "...", "…", '""', "-", "?"]) if draw.needs_translation else None


@way("empty", 5)
def null_token(draw: Draw) -> str | None:
    """Return what a decoder or its wrapper writes when there is no text."""
    return draw.rng.choice(["</s>", "<unk>", "None", "null"]) if draw.needs_translation else None


@way("untranslated", 60)
def exact_copy(draw: Draw) -> str | None:
    """Echo the source."""
    return draw.segment.source if draw.needs_translation else None


@way("untranslated", 15)
def tidied_copy(draw: Draw) -> str | None:
    """Echo the source, with its final punctuation, quotes or first letter changed."""
    if not draw.needs_translation:
        return None
    source = draw.segment.source.strip()
    repunctuated = source.rstrip(".。") if source.endswith((".", "。")) else source + "."
    copies = [repunctuated, f'"{source}"', source[0].swapcase() + source[1:]]
    return draw.rng.choice([copy for copy in copies if copy != source])


@way("untranslated", 10)
def nearly_copy(draw: Draw) -> str | None:
    """Translate the first word or two, then copy the source."""
    source_words = text.tokens(draw.segment.source, "en")
    if len(source_words) < 10 or not draw.needs_translation:
        return None
    count = draw.rng.randint(1, 2)
    return " ".join(draw.words[:count] + source_words[count:])


@way("untranslated", 15)
def later_sentences_copied(draw: Draw) -> str | None:
    """Translate the first sentence, and copy the others, which are at least half of the source."""
    sources = text.sentences(draw.segment.source)
    targets = text.sentences(draw.post_edit)
    if len(sources) < 2 or len(sources) != len(targets):
        return None
    copied = " ".join(sources[1:])
    if len(copied) < len(sources[0]) or not text.needs_translation(copied, draw.post_edit):
        return None
    return draw.join([targets[0], copied])


def _third_language_translation(draw: Draw) -> Segment | None:
    """Return another stream's translation of the same source, into another language."""
    others = [
        other
        for other in draw.corpus.by_source[draw.segment.source]
        if other.target_language != draw.segment.target_language
        and text.needs_translation(other.source, other.post_edit)
        and len(other.post_edit) >= 10
    ]
    return draw.rng.choice(others) if others and draw.needs_translation else None


@way("language", 40)
def third_language(draw: Draw) -> str | None:
    """Give a true translation, but into another language."""
    other = _third_language_translation(draw)
    return other.post_edit if other else None


@way("language", 20)
def off_target_text(draw: Draw) -> str | None:
    """Give text of like length in a third language, for want of a true translation into it."""
    if not draw.needs_translation:
        return None
    languages = (draw.segment.source_language, draw.segment.target_language)
    streams = draw.corpus.by_stream.values()
    foreign = [rows for rows in streams if rows[0].target_language not in languages]
    if not foreign:
        return None
    drawn = draw.rng.choices(draw.rng.choice(foreign), k=100)
    others = [row.post_edit for row in drawn if text.needs_translation(row.source, row.post_edit)]
    return min(others, key=lambda other: abs(len(other) - len(draw.post_edit)), default=None)


@way("language", 15)
def neighbouring_language(draw: Draw) -> str | None:
    """Give a written sentence of like length, in a language confused with the target."""
    candidates = [
        sentence
        for language in MATERIAL["confused_with"][draw.segment.target_language]
        for sentence in MATERIAL["foreign"][language]
        if 0.75 < len(sentence) / len(draw.post_edit) < 1.33
    ]
    return draw.rng.choice(candidates) if candidates and draw.needs_translation else None


@way("language", 10)
def switch_midway(draw: Draw) -> str | None:
    """Start in the target language, and finish in another."""
    other = _third_language_translation(draw)
    if other is None or len(draw.words) < 12:
        return None
    other_words = text.tokens(other.post_edit, other.target_language)
    start = draw.join(draw.words[: len(draw.words) // 3])
    rest = other.space.join(other_words[len(other_words) // 3 :])
    return f"{start} {rest}"


@way("language", 10)
def script_leak(draw: Draw) -> str | None:
    """Replace a few words with a phrase in a script that belongs to neither language."""
    words = draw.words
    if len(words) < 6 or text.MARKUP.search(draw.post_edit):
        return None
    leaks = MATERIAL["leaks"]["other"]
    if draw.segment.source_language != "ja":
        leaks = leaks + MATERIAL["leaks"]["han"]
    start = draw.rng.randint(1, len(words) - 3)
    words[start : start + 2] = [draw.rng.choice(leaks)]
    return draw.join(words)


@way("language", 5)
def cyrillic(draw: Draw) -> str | None:
    """Transliterate the translation into Cyrillic."""
    if draw.segment.target_language in ("zh", "vi") or text.MARKUP.search(draw.post_edit):
        return None
    latin, russian = MATERIAL["transliteration"]["letters"]
    table = str.maketrans(latin + latin.upper(), russian + russian.upper())
    return draw.post_edit.translate(table) if draw.needs_translation else None


@way("markup", 22)
def markup_lost(draw: Draw) -> str | None:
    """Drop one placeholder, tag or URL, from a segment that has other text."""
    if not re.search(r"\w", text.prose(draw.post_edit)):
        return None
    return draw.replace_one(text.shared_markup(draw.segment, text.MARKUP), lambda _: "")


@way("markup", 13)
def tags_stripped(draw: Draw) -> str | None:
    """Drop every tag."""
    return text.TAG.sub("", draw.post_edit) if text.shared_markup(draw.segment, text.TAG) else None


@way("markup", 18)
def placeholder_translated(draw: Draw) -> str | None:
    """Translate a word within the name of a placeholder."""
    glosses = MATERIAL["identifiers"].get(draw.segment.target_language, {})

    def translate(placeholder: str) -> str:
        return re.sub("[a-z]+", lambda word: glosses.get(word[0], word[0]), placeholder)

    matches = text.shared_markup(draw.segment, text.PLACEHOLDER)
    return draw.replace_one([m for m in matches if translate(m[0]) != m[0]], translate)


@way("markup", 12)
def placeholder_broken(draw: Draw) -> str | None:
    """Damage the braces or the sigil of a placeholder."""

    def damage(placeholder: str) -> str:
        no_sigil = re.sub("[-$]", "", placeholder, count=1)
        split_sigil = re.sub("[-$]", r"\g<0> ", placeholder, count=1)
        parenthesised = f"({placeholder[1:-1]})"
        return draw.rng.choice([placeholder[:-1], no_sigil, split_sigil, parenthesised])

    return draw.replace_one(text.shared_markup(draw.segment, text.PLACEHOLDER), damage)


@way("markup", 12)
def tag_broken(draw: Draw) -> str | None:
    """Make a tag malformed or escaped, or turn a closing tag into an opening one."""

    def damage(tag: str) -> str:
        escaped = f"&lt;{tag[1:-1]}&gt;"
        flipped = tag.replace("</", "<") if tag.startswith("</") else tag.replace("<", "</")
        return draw.rng.choice([tag[:-1], tag[1:], f"< {tag[1:]}", escaped, flipped])

    return draw.replace_one(text.shared_markup(draw.segment, text.TAG), damage)


@way("markup", 10)
def url_changed(draw: Draw) -> str | None:
    """Break a URL, or point it elsewhere."""

    def damage(url: str) -> str:
        localised = f"{url.rstrip('/')}/{draw.segment.target_language}/"
        return draw.rng.choice([url.replace(".", ". ", 1), url[:-4], localised])

    return draw.replace_one(text.shared_markup(draw.segment, text.URL), damage)


@way("markup", 13)
def markup_added(draw: Draw) -> str | None:
    """Add a tag, a placeholder or a URL that the source does not have."""
    words = draw.words
    if len(words) < 3 or not draw.needs_translation:
        return None
    position = draw.rng.randrange(len(words))
    template = draw.rng.choice(MATERIAL["added"]["markup"])
    words[position] = template.replace("WORD", words[position])
    return draw.join(words)


@way("number", 40)
def digit_changed(draw: Draw) -> str | None:
    """Change one digit of a number."""

    def change(number: str) -> str:
        digit = draw.rng.choice(list(re.finditer(r"\d", number)))
        return text.splice(number, digit, draw.rng.choice("123456789".replace(digit[0], "")))

    return draw.replace_one(text.shared_numbers(draw.segment), change)


@way("number", 10)
def digits_swapped(draw: Draw) -> str | None:
    """Swap the last two digits of a number."""
    numbers = [m for m in text.shared_numbers(draw.segment) if re.search(r"\d[1-9]$", m[0])]
    return draw.replace_one(numbers, lambda number: number[:-2] + number[-1] + number[-2])


@way("number", 15)
def wrong_magnitude(draw: Draw) -> str | None:
    """Add or lose a zero, or lose the decimal separator."""

    def change(number: str) -> str:
        if re.fullmatch(r"\d+[.,]\d?[1-9]", number):
            return text.digits(number).lstrip("0")
        if not number.isdigit() or number.startswith("0"):
            return number
        return number[:-1] if number.endswith("00") else number + "0"

    return draw.replace_one(text.shared_numbers(draw.segment), change)


@way("number", 20)
def number_lost(draw: Draw) -> str | None:
    """Drop a number other than 1, which an article or a singular can often stand for."""
    # The loss of a list item's number would be a matter of layout.
    if re.match(r"\W*\d+[.)]", draw.post_edit):
        return None
    numbers = [match for match in text.shared_numbers(draw.segment) if match[0] != "1"]
    return draw.replace_one(numbers, lambda _: "") if len(draw.words) >= 3 else None


@way("number", 10)
def number_invented(draw: Draw) -> str | None:
    """End the sentence with a year or an amount that the source does not give."""
    if len(draw.words) < 6 or not draw.post_edit.endswith((".", "。")):
        return None
    phrase = draw.rng.choice(MATERIAL["figures"][draw.segment.target_language])
    phrase = phrase.replace("YEAR", str(draw.rng.randint(1995, 2024)))
    phrase = phrase.replace("COUNT", str(draw.rng.randint(12, 95)))
    return draw.join([draw.post_edit[:-1], phrase]) + draw.post_edit[-1]


@way("number", 5)
def number_word_changed(draw: Draw) -> str | None:
    """Change a spelled-out three into a five."""
    language = draw.segment.target_language
    if language not in MATERIAL["three_and_five"]:
        return None
    if not text.whole_word("three", "en").search(draw.segment.source):
        return None
    three, five = MATERIAL["three_and_five"][language]
    matches = text.whole_word(three, language).finditer(draw.segment.post_edit)
    return draw.replace_one([match for match in matches if match[0].islower()], lambda _: five)


def _replace_term(draw: Draw, substitute: Callable[[list[str]], str]) -> str | None:
    """Replace every use of one glossary term with what `substitute` picks from its entry."""
    segment = draw.segment
    entries = MATERIAL["terms"].get(segment.stream, [])
    if not entries:
        return None
    entry = draw.rng.choice(entries)
    source_term, target_term = entry[:2]
    in_source = text.whole_word(source_term, segment.source_language)
    in_target = text.whole_word(target_term, segment.target_language)
    if not in_source.search(text.prose(segment.source)):
        return None
    if any(in_target.search(markup) for markup in text.MARKUP.findall(segment.post_edit)):
        return None
    wrong = substitute(entry)
    capitalised = wrong[:1].upper() + wrong[1:]
    output = in_target.sub(lambda m: capitalised if m[0][0].isupper() else wrong, segment.post_edit)
    # The term may live on in a compound or an inflected form.
    return None if target_term.lower() in output.lower() else output


@way("term", 55)
def near_synonym(draw: Draw) -> str | None:
    """Use a plausible word that the glossary does not allow."""
    return _replace_term(draw, lambda entry: entry[2])


@way("term", 30)
def wrong_sense(draw: Draw) -> str | None:
    """Use another sense of the source term, or a related but different concept."""
    return _replace_term(draw, lambda entry: entry[3])


@way("term", 15)
def term_left_in_english(draw: Draw) -> str | None:
    """Keep the English term."""
    if draw.segment.source_language != "en":
        return None
    return _replace_term(draw, lambda entry: entry[0])


@way("repetition", 35)
def phrase_loop(draw: Draw) -> str | None:
    """Get stuck on a phrase until the token limit cuts the output off."""
    words = draw.words
    if len(words) < 4:
        return None
    end = draw.rng.randint(len(words) // 2, len(words))
    phrase = words[:end][-draw.rng.randint(2, 6) :]
    cut_off = phrase[: draw.rng.randrange(len(phrase))]
    return draw.join(words[:end] + phrase * draw.rng.randint(4, 30) + cut_off)


@way("repetition", 20)
def word_loop(draw: Draw) -> str | None:
    """Repeat one word many times, then recover or stop."""
    words = draw.words
    position = draw.rng.randrange(len(words))
    if not words[position].isalpha():
        return None
    word = words[position] + draw.rng.choice(["", "", ","])
    rest = draw.rng.choice([words[position:], []])
    return draw.join(words[:position] + [word] * draw.rng.randint(5, 25) + rest)


@way("repetition", 15)
def phrase_stutter(draw: Draw) -> str | None:
    """Say a phrase three or four times, then carry on."""
    words = draw.words
    if len(words) < 8:
        return None
    size = draw.rng.randint(3, 6)
    start = draw.rng.randrange(len(words) - size)
    repeats = words[start : start + size] * draw.rng.randint(2, 3)
    return draw.join(words[:start] + repeats + words[start:])


@way("repetition", 22)
def segment_repeated(draw: Draw) -> str | None:
    """Give the whole translation several times."""
    separator = draw.rng.choice([" ", " ", "\n"])
    return separator.join([draw.post_edit] * draw.rng.choice([2, 2, 3, 4, 8]))


@way("repetition", 8)
def character_loop(draw: Draw) -> str | None:
    """Get stuck on the last syllable, or on a punctuation mark."""
    stem = draw.post_edit.rstrip(".。!?")
    unit = draw.rng.choice([stem[-2:], stem[-3:], "!", " ."])
    return stem + unit * draw.rng.randint(15, 80)


@way("chatter", 33)
def preamble(draw: Draw) -> str | None:
    """Announce or label the translation."""
    return draw.phrase("preamble") + draw.rng.choice([" ", "\n", "\n\n"]) + draw.post_edit


@way("chatter", 25)
def closing_note(draw: Draw) -> str | None:
    """Follow the translation with a note or an offer of help."""
    return draw.post_edit + draw.rng.choice([" ", "\n\n", "\n\n"]) + draw.phrase("note")


@way("chatter", 7)
def full_reply(draw: Draw) -> str | None:
    """Quote the translation between a preamble and a note."""
    return f'{draw.phrase("preamble")}\n\n"{draw.post_edit}"\n\n{draw.phrase("note")}'


@way("chatter", 15)
def refusal(draw: Draw) -> str | None:
    """Refuse, or ask a question, instead of translating."""
    return draw.phrase("refusal")


@way("chatter", 20)
def wrapper(draw: Draw) -> str | None:
    """Wrap the translation in a code fence, JSON, reasoning or parts of the prompt."""
    template = draw.rng.choice(MATERIAL["added"]["wrappers"])
    template = template.replace("LANGUAGE", MATERIAL["names"][draw.segment.target_language])
    values = {"SOURCE": draw.segment.source, "TARGET": draw.post_edit}
    return re.sub("SOURCE|TARGET", lambda match: values[match[0]], template)


@way("length", 30)
def cut_off(draw: Draw) -> str | None:
    """Stop in mid-sentence, before half of the translation is out."""
    words = draw.words
    if len(words) < 8:
        return None
    return draw.join(words[: round(len(words) * draw.rng.uniform(0.15, 0.45))])


@way("length", 15)
def sentences_dropped(draw: Draw) -> str | None:
    """Keep only the first or the last sentence, which is less than half of the translation."""
    sentences = text.sentences(draw.post_edit)
    kept = draw.rng.choice([sentences[0], sentences[0], sentences[-1]])
    return kept if len(draw.words) >= 10 and len(kept) < 0.45 * len(draw.post_edit) else None


@way("length", 15)
def clauses_dropped(draw: Draw) -> str | None:
    """Close the sentence at its first comma, losing more than half of it."""
    kept = re.split(", |，", draw.post_edit)[0]
    if len(draw.words) < 12 or not 0.15 < len(kept) / len(draw.post_edit) < 0.45:
        return None
    return kept + ("。" if draw.segment.target_language == "zh" else ".")


@way("length", 28)
def continuation(draw: Draw) -> str | None:
    """Carry on with text on the same subject, to at least twice the length."""
    rows = draw.corpus.by_stream[draw.segment.stream]
    wanted = max(60, len(draw.post_edit) * draw.rng.uniform(2, 4))
    parts = [draw.post_edit]
    for other in rows[draw.rng.randrange(len(rows)) :]:
        if other.post_edit.strip() in parts or text.MARKUP.search(other.post_edit):
            continue
        parts.append(other.post_edit.strip())
        if len(draw.join(parts)) >= wanted:
            return draw.join(parts)
    return None


@way("length", 12)
def hallucination(draw: Draw) -> str | None:
    """Replace a short translation with a long and unrelated one."""
    other = draw.rng.choice(draw.corpus.by_stream[draw.segment.stream]).post_edit
    is_far_longer = len(other) >= max(50, 3 * len(draw.post_edit))
    return other if is_far_longer and not text.MARKUP.search(other) else None

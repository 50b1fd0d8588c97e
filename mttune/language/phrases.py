"""Word boundaries in any script, and finding a phrase in running text as whole words.

Scripts that have no spaces between words, such as Chinese, Japanese and Thai, are segmented with
ICU's dictionaries. Korean has spaces, but attaches a suffix to a word: a particle, or a light verb
such as 하다. A few rules split those off. Some particles have two forms, one for after a consonant
and one for after a vowel, so replacing a word may also have to change its particle.
"""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import Any

from mttune.support.splices import Splice

# Patterns that are kept as strings use the syntax of the `regex` package, version 1.

# A character of a script that is written without spaces, and a run of such letters.
UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
UNSPACED_RUN = rf"(?:[{UNSPACED}&&[\p{{L}}〇]]\p{{M}}*)+"
# One Korean syllable.
HANGUL = re.compile("[가-힣]")

# A letter, combining mark, digit or underscore of a script that is written with spaces.
_SPACED_WORD_CHARACTER = rf"[[\p{{L}}\p{{M}}\p{{N}}_]--{UNSPACED}]"
# Words with nothing between them but single spaces, hyphens or apostrophes.
_WORD_RUN = r"[\p{L}\p{M}]+(?:[-'’ \u00a0][\p{L}\p{M}]+)*"
# A part of such a run. Group 1 is letters that need segmenting. Group 2 is a word of any other
# script with its leading space, or a lone space.
_RUN_PART = rf"({UNSPACED_RUN}|[가-힣]+)|( ?[^ 가-힣{UNSPACED}]+| )"
# Matches "left|right" where ICU has split what should be one word: a loanword in katakana, a verb
# and its inflection in hiragana, or a noun and its suffix.
_OVERSPLIT_PAIR = (
    r".*[\p{Katakana}ー]\|[\p{Katakana}ー].*|\p{Han}\|(?![のにをはがとでもへやかなだ])\p{Hiragana}.*"
    r"|\p{Han}{2,}\|[夹夾器者性化员員库庫栏欄框码碼机機师師率型式]"
)

# Korean particles that alternate: the form after a consonant, and the form after a vowel.
_ALTERNATING_PARTICLES = [
    ("을", "를"),
    ("은", "는"),
    ("이", "가"),
    ("과", "와"),
    ("으로", "로"),
    ("이나", "나"),
    ("이라", "라"),
]
_INVARIANT_PARTICLES = "에서|에게|에|의|도|만|까지|부터|보다|처럼|마다|들"
_STACKED_PARTICLES = "(?:서|써|부터|고)?(?:는|은|도|만|의|이|을)?"  # may follow another particle
_LIGHT_VERB = "[하해했합되돼됐됩][가-힣]*|[한할함된될됨](?:다|까요)?|입니[다까]"
_ALTERNATING_FORMS = "|".join(form for pair in _ALTERNATING_PARTICLES for form in pair)
# An alternating particle, which is group 1, and any further particles up to the end of the word.
_ALTERNATING_SUFFIX = re.compile(f"({_ALTERNATING_FORMS}){_STACKED_PARTICLES}(?![가-힣])")
# Any suffix, up to the end of the word. Group 1 is set only for an alternating particle.
_KOREAN_SUFFIX = re.compile(
    f"(?:{_ALTERNATING_SUFFIX.pattern}|(?:{_INVARIANT_PARTICLES})+{_STACKED_PARTICLES}"
    f"|{_LIGHT_VERB})(?![가-힣])"
)
# A verb's polite ending, after at least one other character.
_POLITE_ENDING = re.compile("(?<=.)(?:십시오|세요|습니[다까]|[어아]요)$")
# A syllable's offset from 가, modulo this number, is its final consonant, or 0 for none.
_FINAL_CONSONANT_COUNT = 28
_FINAL_RIEUL = 8  # the consonant ㄹ


@cache
def _compile(pattern: str) -> Any:
    """Compile a pattern with the `regex` package, which is imported only when it is needed."""
    import regex

    return regex.compile(pattern, regex.VERSION1)


@lru_cache(maxsize=50_000)
def split_unspaced_run(run: str) -> tuple[str, ...]:
    """Segment a run of letters without spaces into words, which join up to the run again."""
    if HANGUL.search(run):
        return _split_korean_word(run)
    from icu4py.breakers import WordBreaker

    words: list[str] = []
    for word in WordBreaker(run, "und"):
        if words and _compile(_OVERSPLIT_PAIR).fullmatch(f"{words[-1]}|{word}"):
            words[-1] += word
        else:
            words.append(word)
    return tuple(words)


def _split_korean_word(word: str) -> tuple[str, ...]:
    """Split a Korean word into its stem, any particle or light verb, and any polite ending."""
    starts = {0}
    # A stem has at least two characters, unless it is an ASCII letter or digit.
    shortest_stem = 1 if word[0].isascii() else 2
    for offset in range(shortest_stem, len(word)):
        if _korean_suffix_starts_at(word, offset):
            starts.add(offset)
            break
    ending = _POLITE_ENDING.search(word)
    if ending:
        starts.add(ending.start())
    return tuple(word[start:stop] for start, stop in pairwise([*sorted(starts), len(word)]))


def runs_of_words(text: str) -> list[list[str]]:
    """Split a text at punctuation and digits, and return the words of each run between those.

    A word keeps any space before it, so that joining a run's words gives its text.
    """
    run_part = _compile(_RUN_PART)
    runs = []
    for run in _compile(_WORD_RUN).findall(text):
        words = []
        for unsegmented, spaced_word in run_part.findall(run):
            if spaced_word:
                words.append(spaced_word)
            else:
                words.extend(split_unspaced_run(unsegmented))
        runs.append(words)
    return runs


def is_korean_suffix(word: str) -> bool:
    """Return whether a word is a Korean particle, light verb or polite ending."""
    # The added space satisfies the ending's need for a character before it.
    return bool(_KOREAN_SUFFIX.fullmatch(word) or _POLITE_ENDING.fullmatch(f" {word}", pos=1))


def differ_in_particle_form(first: str, second: str) -> bool:
    """Return whether two texts differ only in the form of a Korean particle at their start.

    An example is 을 and 를, which are the same particle after a consonant and after a vowel.
    """
    if not HANGUL.match(first):
        return False
    for after_consonant, after_vowel in _ALTERNATING_PARTICLES:
        for form, other_form in ((after_consonant, after_vowel), (after_vowel, after_consonant)):
            if first.startswith(form) and second == other_form + first.removeprefix(form):
                return True
    return False


def _korean_suffix_starts_at(text: str, offset: int) -> bool:
    """Return whether the rest of the word from `offset` is a Korean particle or light verb.

    An alternating particle counts only in the form that fits the character before it.
    """
    suffix = _KOREAN_SUFFIX.match(text, offset)
    if not suffix:
        return False
    particle = suffix[1]
    return not particle or _particle_form_after(text[offset - 1], particle) == particle


def _particle_form_after(character: str, particle: str) -> str:
    """Return the form that an alternating particle takes after a Korean syllable.

    After any other character, whose sound is not known, return the particle unchanged.
    """
    if not HANGUL.match(character):
        return particle
    after_consonant, after_vowel = next(pair for pair in _ALTERNATING_PARTICLES if particle in pair)
    final_consonant = (ord(character) - ord("가")) % _FINAL_CONSONANT_COUNT
    # As an exception, 로 also follows ㄹ.
    if final_consonant == 0 or (final_consonant == _FINAL_RIEUL and after_vowel == "로"):
        return after_vowel
    return after_consonant


def with_particle_agreement(text: str, splice: Splice) -> Splice:
    """Extend a replacement so that a Korean particle after it agrees with the new word.

    The splice replaces `text[first:stop]` by `new`. It is returned unchanged if no alternating
    particle follows, if that has the right form already, or if it only inserts or deletes.
    """
    is_replacement = splice.first < splice.stop and splice.new
    if not is_replacement:
        return splice
    suffix = _ALTERNATING_SUFFIX.match(text, splice.stop)
    if not suffix:
        return splice
    old_form = suffix[1]
    new_form = _particle_form_after(splice.new[-1], old_form)
    if new_form == old_form:
        return splice
    return Splice(splice.first, suffix.end(1), splice.new + new_form)


def find_phrase(
    phrase: str, text: str, any_case: bool = False, ending: int = 0
) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) offsets of each occurrence of a phrase in a text, as whole words.

    A Korean particle may follow the phrase, and is not part of the span.

    any_case: ignore case.
    ending: how many more letters the last word may have, as in a plural.
    """
    for match in _phrase_pattern(phrase, any_case, ending).finditer(text):
        start, stop = match.span()
        runs_into_hangul = HANGUL.match(text, stop) and phrase[-1].isalnum()
        if runs_into_hangul and not _korean_suffix_starts_at(text, stop):
            continue
        # The pattern cannot see word boundaries in unspaced scripts, so they are checked here.
        if phrase.isascii() or not (_splits_a_word(text, start) or _splits_a_word(text, stop)):
            yield start, stop


def _splits_a_word(text: str, offset: int) -> bool:
    """Return whether an offset falls inside a word of a script that is written without spaces."""
    for run in _compile(UNSPACED_RUN).finditer(text):
        if run.start() < offset < run.end():
            word_lengths = map(len, split_unspaced_run(run[0]))
            return offset not in accumulate(word_lengths, initial=run.start())
    return False


@lru_cache(maxsize=50_000)
def _phrase_pattern(phrase: str, any_case: bool, ending: int) -> Any:
    """Compile the pattern for `find_phrase`, whose arguments these are.

    The pattern tests word boundaries only in scripts that have spaces. Any white space may separate
    the phrase's words.
    """
    word_character = _compile(_SPACED_WORD_CHARACTER)
    pattern = r"\s+".join(re.escape(word) for word in phrase.split())
    if word_character.match(phrase[0]):
        pattern = f"(?<!{_SPACED_WORD_CHARACTER}){pattern}"
    if word_character.match(phrase[-1]):
        # Hangul may follow, since it may be a particle. `find_phrase` checks that.
        letter = rf"[{_SPACED_WORD_CHARACTER}--\p{{Hangul}}]"
        pattern += f"{letter}{{0,{ending}}}(?!{letter})"
    if any_case:
        pattern = f"(?i){pattern}"
    return _compile.__wrapped__(pattern)  # bypasses that function's cache, which has no limit

"""Whole words in every script: where words meet without a space, and finding a term in running text."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any

from mttune.support.splices import Splice

UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
UNSPACED_RUN = rf"(?:[{UNSPACED}&&[\p{{L}}〇]]\p{{M}}*)+"
HANGUL = re.compile("[가-힣]")

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}_]--{UNSPACED}]"
# Where ICU's dictionary cuts too finely: in a loanword, before the rest of a verb, and before a noun's suffix.
_ONE_WORD = (
    r".*[\p{Katakana}ー]\|[\p{Katakana}ー].*|\p{Han}\|(?![のにをはがとでもへやかなだ])\p{Hiragana}.*"
    r"|\p{Han}{2,}\|[夹夾器者性化员員库庫栏欄框码碼机機师師率型式]"
)
# Korean particles whose form depends on the sound before them: after a consonant, and after a vowel.
_PAIRS = [
    ("을", "를"),
    ("은", "는"),
    ("이", "가"),
    ("과", "와"),
    ("으로", "로"),
    ("이나", "나"),
    ("이라", "라"),
]
_AFTER_A_PARTICLE = "(?:서|써|부터|고)?(?:는|은|도|만|의|이|을)?"
_FIXED = "에서|에게|에|의|도|만|까지|부터|보다|처럼|마다|들"
_LIGHT_VERB = "[하해했합되돼됐됩][가-힣]*|[한할함된될됨](?:다|까요)?|입니[다까]"
_PARTICLE = re.compile(
    f"({'|'.join(form for pair in _PAIRS for form in pair)}){_AFTER_A_PARTICLE}(?![가-힣])"
)
_TAIL = re.compile(
    f"(?:{_PARTICLE.pattern}|(?:{_FIXED})+{_AFTER_A_PARTICLE}|{_LIGHT_VERB})(?![가-힣])"
)
_ENDING = re.compile("(?<=.)(?:십시오|세요|습니[다까]|[어아]요)$")
_FINALS, _FINAL_L = 28, 8  # a syllable's number tells its last consonant


@cache
def _compiled(pattern: str) -> Any:
    import regex

    return regex.compile(pattern, regex.VERSION1)


@lru_cache(maxsize=50_000)
def words_in(run: str) -> tuple[str, ...]:
    """The words of some letters without spaces. For Korean: the stem, any particle or light verb, and any ending."""
    if HANGUL.search(run):
        stem = next(
            (
                at
                for at in range(1, len(run))
                if _opens_tail(run, at) and (at > 1 or run[0].isascii())
            ),
            0,
        )
        cuts = sorted({0, stem, ending.start() if (ending := _ENDING.search(run)) else 0})
        return tuple(run[first:stop] for first, stop in zip(cuts, [*cuts[1:], None], strict=True))
    from icu4py.breakers import WordBreaker

    words: list[str] = []
    for word in WordBreaker(run, "und"):
        if words and _compiled(_ONE_WORD).fullmatch(f"{words[-1]}|{word}"):
            word = words.pop() + word
        words.append(word)
    return tuple(words)


def runs_of_words(text: str) -> list[list[str]]:
    """The words between one mark or number and the next, with their spaces."""
    runs = _compiled(r"[\p{L}\p{M}]+(?:[-'’ \u00a0][\p{L}\p{M}]+)*").findall(text)
    pieces = _compiled(rf"({UNSPACED_RUN}|[가-힣]+)|( ?[^ 가-힣{UNSPACED}]+| )").findall
    return [
        [word for letters, rest in pieces(run) for word in ([rest] if rest else words_in(letters))]
        for run in runs
    ]


def is_particle(word: str) -> bool:
    """Or a Korean ending."""
    return bool(_TAIL.fullmatch(word) or _ENDING.fullmatch(f" {word}", 1))


def are_one_particle(one: str, other: str) -> bool:
    pairs = (*_PAIRS, *(pair[::-1] for pair in _PAIRS)) if HANGUL.match(one) else ()
    return any(one.startswith(a) and b + one[len(a) :] == other for a, b in pairs)


def _opens_tail(text: str, at: int) -> bool:
    tail = _TAIL.match(text, at)
    return bool(tail and (not tail[1] or _particle_after(text[at - 1], tail[1]) == tail[1]))


def _particle_after(letter: str, particle: str) -> str:
    if not HANGUL.match(letter):
        return particle
    final, pair = (
        (ord(letter) - ord("가")) % _FINALS,
        next(pair for pair in _PAIRS if particle in pair),
    )
    return pair[not final or (final == _FINAL_L and pair[1] == "로")]


def with_its_particle(text: str, splice: Splice) -> Splice:
    """A Korean particle after the new word takes the form which that word needs."""
    particle = (
        _PARTICLE.match(text, splice.stop) if splice.first < splice.stop and splice.new else None
    )
    if not particle or (form := _particle_after(splice.new[-1], particle[1])) == particle[1]:
        return splice
    return Splice(splice.first, particle.end(1), splice.new + form)


def word_around(text: str, at: int) -> tuple[int, int]:
    """The word of an unspaced script that this offset falls inside; or else the offset itself, twice."""
    for run in _compiled(UNSPACED_RUN).finditer(text):
        if run.start() < at < run.end():
            edges = list(accumulate(map(len, words_in(run[0])), initial=run.start()))
            return max(edge for edge in edges if edge <= at), min(
                edge for edge in edges if edge >= at
            )
    return at, at


def find_phrase(
    phrase: str, text: str, any_case: bool = False, ending: int = 0
) -> Iterator[tuple[int, int]]:
    """Where it stands as whole words. Up to `ending` more letters may follow, and so may a Korean particle."""
    for match in _pattern(phrase, any_case, ending).finditer(text):
        is_whole = (
            not HANGUL.match(text, match.end())
            or not phrase[-1].isalnum()
            or _opens_tail(text, match.end())
        )
        if is_whole and (
            phrase.isascii() or all(word_around(text, at) == (at, at) for at in match.span())
        ):
            yield match.span()


@lru_cache(maxsize=50_000)
def _pattern(phrase: str, any_case: bool, ending: int) -> Any:
    before, after = (bool(_compiled(_LETTER).match(end)) for end in (phrase[0], phrase[-1]))
    words, letter = r"\s+".join(map(re.escape, phrase.split())), rf"[{_LETTER}--\p{{Hangul}}]"
    pattern = (
        "(?i)" * any_case
        + f"(?<!{_LETTER})" * before
        + words
        + f"{letter}{{0,{ending}}}(?!{letter})" * after
    )
    return _compiled.__wrapped__(pattern)

"""What no gain is worth: a guessed negation, name or number, and plain nonsense."""

import re
import unicodedata
from collections import Counter
from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mttune.corrections.contexts import Batch
from mttune.corrections.places import NOWHERE, Features, Places
from mttune.corrections.rewrites import is_other_ending
from mttune.corrections.snapshot import Snapshot
from mttune.corrections.tokens import CAPITAL, LOWER, MARGIN, MARK, PAIRED_MARK, PROTECTED, UNCASED, UPPER, Lexicon
from mttune.language.lm.model import BEGIN
from mttune.support.arrays import Bools, Floats, Ints


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NEGATIONS = _words("""
    not no never none nor neither nothing nobody nowhere cannot without nicht nichts nie niemals niemand
    weder ohne kein keine keinen keinem keiner keines ne pas jamais aucun aucune rien sans ni non nunca
    jamás ningún ninguna ninguno nada nadie sin tampoco não nem nenhum nenhuma sem mai nessun nessuno
    nessuna niente senza né niet geen nooit niets zonder inte ikke ej ingen inget intet aldrig aldri utan
    uden uten ei eivät älä ära nu nici niciun nicio niciodată fără nimic bez nigdy nikdy není nejsou sem
    nincs nélkül değil yok не нет ни без никогда нельзя ні δεν μην μη όχι χωρίς không chưa tidak bukan
    tanpa jangan नहीं न मत बिना না নয় لا لم لن ليس غير بدون نه نیست לא אין אל ללא ไม่ 안 못
""")
_NEGATING_PARTS = re.compile(r"n['’]t\b|\bn['’]|&apos;t\b|[不没沒未无無非别勿莫否않없]|ない|なかっ|ません")
_NEGATING_PREFIXES = _words("un in im il ir dis des de non non- nicht ne nie не o on")
_NUMBER_WORDS = _words("""
    two three four five six seven eight nine ten eleven twelve twenty hundred thousand million billion
    zwei drei vier fünf sechs sieben acht neun zehn elf zwölf zwanzig hundert tausend millionen
    milliarden deux trois quatre cinq sept huit neuf dix vingt mille millions milliards tres cuatro cinco
    seis siete ocho nueve diez veinte cien mil millones duas três quatro sete oito nove dez cem milhões
    tre quattro cinque otto dieci cento milioni twee drie vijf zes zeven negen tien honderd duizend
    miljoen два две три четыре пять шесть семь восемь девять десять сто
""")

_STRONG_COUNT, _STRONG_SHARE = 5, 0.75
_ALIKE = 0.6  # of two spellings of one word
_NO_TRANSLATION, _SURE_TRANSLATION, _MISSING_TRANSLATION = 0.02, 0.2, 0.5
_COMMON_SHARE, _COMMON_COUNT = 0.01, 5  # of the segments, and in all
_JOINTS_EXPECTED = 3  # two words that chance alone would have joined so often, and that never were, do not go together
_FEWEST_ONSETS, _RARE_ONSET, _LONGEST_SMALL_WORD = 8, 0.03, 5
# A new neighbour, small or not, is trusted if post-editors kept the neighbour in this share of the rewrite's uses.
_SHARES_KEPT = 0.6, 0.3
_CUE_OF_A_TERM = 0.15  # Dice's coefficient of a source word with a rewrite
_SIMILAR_SOURCE, _FEWEST_FOR_A_FORM = 0.3, 3
_LINKED_SHARES = 0.5, 1 / 3  # a small word, or any other, that is changed alone less often needs a companion
_GRAMMAR_SHARE = 0.003  # of all tokens: a commoner word carries little content


class _Case(NamedTuple):
    """A rewrite in one segment, and the evidence for it."""

    old: list[int]
    new: list[int]
    own_text: str  # the source and the output, in lower case
    has_source: bool
    opens_sentence: bool
    is_strong: bool
    support: list[list[float]]  # of each new word, as `TranslationTable.support` gives it


class Safeguard:
    def __init__(self, snapshot: Snapshot, lexicon: Lexicon) -> None:
        self._snapshot = snapshot
        counts = np.bincount(snapshot.raw.ids)
        self._common = set(np.flatnonzero(counts >= max(_COMMON_COUNT, _COMMON_SHARE * len(snapshot.texts))).tolist())
        met = np.hstack([snapshot.raw.ids, snapshot.sources.ids, snapshot.edited.ids])
        self._known = set(np.flatnonzero(np.bincount(met)).tolist())
        copied = np.flatnonzero(np.bincount(snapshot.sources.ids))
        copied = copied[lexicon["shape"][copied] != UNCASED]
        self._source_words = {lexicon.tokens[token].text.lower() for token in copied}

    def allows(self, places: Places, batch: Batch, tried: Floats, made: Floats, cues: Bools) -> Bools:
        """Whether each keeps the segment's facts. `cues` is support from the source that the snapshot may lack."""
        width, sources, texts = places.new.shape[1], batch.sources.texts, batch.text.texts
        support = self._snapshot.source_support(np.repeat(places.segments, width), places.new.ravel(), batch)
        support = np.maximum(support.reshape(len(places), width, 4), cues[:, None, None]).tolist()
        opens = np.isin(batch.lexicon["shape"][batch.text.ids[places.firsts - 1]], (MARK, PROTECTED))
        is_strong = made >= np.maximum(_STRONG_COUNT, _STRONG_SHARE * tried)
        old, new = ([list(filter(None, row)) for row in side.tolist()] for side in (places.old, places.new))
        own = [f"{sources[segment]} {texts[segment]}".lower() for segment in places.segments]
        columns = old, new, own, [bool(sources[segment]) for segment in places.segments], opens, is_strong, support
        return np.array([self._allows(_Case(*row), batch.lexicon) for row in zip(*columns, strict=True)], bool)

    def _allows(self, case: _Case, lexicon: Lexicon) -> bool:
        old, new = ([lexicon.tokens[token].text.lower() for token in side] for side in case[:2])
        if _numerals(old) != _numerals(new) or (_negates(old, new) and not case.is_strong):
            return False
        for index, (token, word) in enumerate(zip(case.new, new, strict=True)):
            is_risky = word in _NUMBER_WORDS or self._may_be_name(lexicon, token, case.opens_sentence and index == 0)
            if is_risky and not self._belongs(lexicon, word, old, case, case.support[index]):
                return False
        return True

    def _may_be_name(self, lexicon: Lexicon, token: int, opens_sentence: bool) -> bool:
        shape, is_usual = lexicon["shape"][token], token in self._common
        if shape in (CAPITAL, UPPER):
            lower = lexicon.numbers.get(lexicon.tokens[token].text.lower())
            return not (lower in self._known and (opens_sentence or is_usual))
        return bool(shape == UNCASED and not is_usual)

    def _belongs(self, lexicon: Lexicon, word: str, old: list[str], case: _Case, support: list[float]) -> bool:
        """Whether this segment itself gives a reason for a word that may be a name."""
        if re.search(rf"(?<![a-z]){re.escape(word)}(?![a-z])", case.own_text):
            return True
        if word in _NUMBER_WORDS:
            return False
        if word in self._source_words:  # translators copy it from the source, and this source lacks it
            return False
        if _respells(word, old):
            return True
        replaces_term = any(self._may_be_name(lexicon, token, case.opens_sentence) for token in case.old)
        if not case.has_source:
            return replaces_term and case.is_strong
        return support[1] >= _SURE_TRANSLATION and (replaces_term or support[2] >= _MISSING_TRANSLATION)


def source_agrees(features: Features) -> Bools:
    """Whether the source has a word that goes with the rewrite and with little else, or is like those that had it."""
    return (features["source cue"] >= _CUE_OF_A_TERM) | (features["source overlap"] >= _SIMILAR_SOURCE)


def is_common(counts: Floats, features: Features) -> Bools:
    return np.asarray(counts > np.maximum(_GRAMMAR_SHARE * features["tokens: in post-edits"], _COMMON_COUNT))


def cautions(places: Places, batch: Batch, features: Features) -> tuple[Bools, Bools]:
    """Whether each change is seldom made without another nearby, and whether it adds or changes a small word."""
    word = np.where(places.old[:, 0], places.old[:, 0], places.new[:, 0])
    is_word, lengths = batch.lexicon["shape"][word] < MARK, places.stops - places.firsts
    is_small = is_word & (lengths == 1) & is_common(features["met"], features)
    # A term needs no other change where its article is right already.
    is_in_doubt = (features["made"] > 1) & ((features["new after left: in post-edits"] == 0) | ~is_word)
    is_linked = features["share made alone"] < np.where(is_small, _LINKED_SHARES[0], _LINKED_SHARES[1] * is_in_doubt)
    return is_linked, is_small | (is_word & (lengths == 0))


def nonsense(places: Places, batch: Batch, features: Features) -> dict[str, Bools]:
    """For each way in which a change can spoil a sentence, the places where it seems to."""
    ids, lexicon, shapes = batch.text.ids, batch.lexicon, batch.lexicon["shape"]
    tokens, lengths = np.maximum(features["tokens: in post-edits"], 1), np.count_nonzero(places.new, axis=1)
    left, here, right = ids[places.firsts - 1], ids[places.firsts], ids[places.stops]
    first = np.where(lengths, places.new[:, 0], right)
    last = np.where(lengths, places.new[np.arange(len(places)), lengths - 1], left)
    loses_capital = (left == BEGIN) & (shapes[here] == CAPITAL) & (shapes[first] == LOWER)
    found = {"a lost capital": loses_capital & (features["new after left: in post-edits"] == 0)}
    is_bare = (places.firsts == places.stops) | ((places.stops - places.firsts == 1) & (lexicon["is_paired"][here] > 0))
    only_encloses = is_bare & (lengths == 1) & (lexicon["is_paired"][first] > 0)  # a quote may stand beside any word

    def is_small(words: Ints) -> Bools:
        return np.array([len(lexicon.tokens[each].text) <= _LONGEST_SMALL_WORD for each in words], bool)

    for side, way, word, neighbour in [("left", "after", left, left), ("right", "before", last, right)]:
        counts = ("first word", "second word", "onset", "other onset")
        one, other, onset, other_onset = (features[f"{side} joint's {what}: in post-edits"] for what in counts)
        is_new = (features[f"new {way} {side}: in post-edits"] == 0) & (places.targets == NOWHERE)
        is_elided = is_small(word) & (other_onset >= _FEWEST_ONSETS) & (onset <= _RARE_ONSET * other_onset)
        usually_changed = features[f"share made {way} the same word"] < np.where(is_small(neighbour), *_SHARES_KEPT)
        found[f"a broken elision on the {side}"] = is_new & is_elided
        found[f"a stray word on the {side}"] = is_new & (one * other / tokens >= _JOINTS_EXPECTED) & ~only_encloses
        found[f"lost agreement on the {side}"] = is_new & usually_changed & (shapes[neighbour] <= CAPITAL)
    # A word that is well known must translate this source too: "complete" is not "incomplete".
    is_foreign = (features["new: in post-edits"] >= _COMMON_COUNT) & (lengths > 0)
    is_foreign &= features["source translates new"] < _NO_TRANSLATION
    is_foreign &= features["source overlap"] < 2 * _SIMILAR_SOURCE
    is_content = ~is_common(features["old: in post-edits"], features)
    is_guess = (features["made"] < 2) & np.where(is_content, is_foreign | ~source_agrees(features), lengths == 0)
    # The right form of a word depends on its neighbours, so one or two examples hold only beside the same ones.
    is_beside_new = [features[f"new {joint}: in post-edits"] == 0 for joint in ("after left", "before right")]
    is_reformed = (features["made"] < _FEWEST_FOR_A_FORM) & is_beside_new[0] & (left != BEGIN)
    is_reformed &= is_beside_new[1] | (shapes[right] >= MARK)
    doubles = np.zeros(len(places), bool)
    for row, (at, stop) in enumerate(zip(places.firsts.tolist(), places.stops.tolist(), strict=True)):
        sides = ids[at - MARGIN : at], ids[at:stop], places.new[row, : lengths[row]], ids[stop : stop + MARGIN]
        before, old, new, after = ([lexicon.tokens[each].text.lower() for each in side.tolist()] for side in sides)
        is_guess[row] &= any(word.isalpha() and not _respells(word, new) for word in old)
        is_reformed[row] &= len(old) == len(new) == 1 and is_other_ending(old[0], new[0])
        echoes = any(len(word) > _LONGEST_SMALL_WORD and word in before + after and word not in old for word in new)
        doubles[row] = echoes or _repeats(before + new + after) > _repeats(before + old + after)
    lands_by_itself = (ids[places.targets - 1] == first) | (ids[places.targets] == first)
    is_doubled = np.where(places.targets == NOWHERE, doubles, lands_by_itself)
    return found | {"guessed content": is_guess, "a guessed form": is_reformed, "a doubled word": is_doubled}


def _repeats(words: list[str]) -> int:
    """Of a word or of two words, straight after themselves; and of a comma or a stop on both sides of a quote."""
    pairs = list(pairwise(words))
    around = [(a, c) for (a, b), (_, c) in pairwise(pairs) if a in ",.，。" and PAIRED_MARK.match(b)]
    return sum(a == b for a, b in [*pairs, *around, *zip(pairs, pairs[2:], strict=False)])


def _respells(word: str, others: list[str]) -> bool:
    return any(SequenceMatcher(None, word, each).ratio() >= _ALIKE for each in [*others, "".join(others)])


def _numerals(words: list[str]) -> Counter[str]:
    """Such as Chinese ones. The character for one is also the indefinite article."""
    letters = "".join(words).replace("一", "")
    return Counter(each for each in letters if unicodedata.numeric(each, None) is not None)


def _negates(old: list[str], new: list[str]) -> bool:
    before, after = (
        sum(word in _NEGATIONS for word in side) + len(_NEGATING_PARTS.findall(" ".join(side))) for side in (old, new)
    )
    long_words = ((word, other) for side, other in [(old, new), (new, old)] for word in side if len(word) > 3)
    prefixed = (prefix + word in other for word, other in long_words for prefix in _NEGATING_PREFIXES)
    return before != after or any(prefixed)

"""Keeping a segment's facts: no gain is worth a guessed negation, name or number."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.rewrites import LONGEST, respells
from mttune.corrections.snapshot import Snapshot
from mttune.corrections.tokens import CAPITAL, MARK, PROTECTED, UNCASED, UPPER, Lexicon
from mttune.support.arrays import Bools, Floats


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
_NEGATING_PARTS = re.compile(
    r"n['’]t\b|\bn['’]|&apos;t\b|[不没沒未无無非别勿莫否않없]|ない|なかっ|ません"
)
_NEGATING_PREFIXES = _words("un in im il ir dis des de non non- nicht ne nie не o on")
_NUMBER_WORDS = _words("""
    two three four five six seven eight nine ten eleven twelve twenty hundred thousand million billion
    zwei drei vier fünf sechs sieben acht neun zehn elf zwölf zwanzig hundert tausend millionen
    milliarden deux trois quatre cinq sept huit neuf dix vingt mille millions milliards tres cuatro cinco
    seis siete ocho nueve diez veinte cien mil millones duas três quatro sete oito nove dez cem milhões
    tre quattro cinque otto dieci cento milioni twee drie vijf zes zeven negen tien honderd duizend
    miljoen два две три четыре пять шесть семь восемь девять десять сто
""")
# Of Arabic, Persian, Hebrew, Hindi, Bengali, Thai and Korean. Chinese numerals are told by their characters.
_UNCASED_NUMBER_WORDS = _words("""
    اثنان اثنين ثلاث ثلاثة أربع أربعة خمس خمسة ست ستة سبع سبعة ثماني ثمانية تسع تسعة عشر عشرة عشرون عشرين
    مئة مائة ألف آلاف مليون مليار دو سه چهار پنج شش هفت هشت ده بیست صد هزار میلیون
    שניים שתיים שלוש שלושה ארבע ארבעה חמש חמישה שש שישה שבע שבעה שמונה תשע תשעה עשר עשרה עשרים מאה אלף מיליון
    दो तीन चार पाँच पांच छह सात आठ नौ दस ग्यारह बारह बीस सौ हज़ार हजार लाख करोड़ अरब
    দুই তিন চার পাঁচ ছয় সাত আট দশ হাজার লাখ কোটি
    สอง สาม สี่ ห้า หก เจ็ด แปด เก้า สิบ ยี่สิบ ร้อย พัน หมื่น แสน ล้าน
    두 둘 세 셋 넷 다섯 여섯 일곱 여덟 아홉 열 스물 백 천 억
""")
# Those of the third person, in the same languages and in Chinese and Japanese.
_UNCASED_PRONOUNS = _words("""
    هو هي هم هن هما إنه إنها هذا هذه ذلك تلك او وی ایشان آنها آن این
    הוא היא הם הן זה זאת אותו אותה
    वह वो वे यह ये उस उन इस इन उसने उन्होंने उसे उन्हें उसका उसकी उसके उनका उनकी उनके
    সে তিনি তারা তাঁরা তার তাঁর এটি
    เขา เธอ มัน ท่าน พวกเขา หล่อน
    그 그녀 그들 그것 그분 이것
    他 她 它 他们 她们 它们 他們 她們 它們 其 彼 彼女 彼ら 彼女ら それ これ あれ
""")

# The evidence for a rewrite is strong if it was made this often, and at this share of its tries.
_STRONG_COUNT = 5
_STRONG_SHARE = 0.75
# A token is common if raw output has it this often, and at least once for this share of the segments.
_COMMON_COUNT = 5
_COMMON_SHARE = 0.01
# How surely a word must translate a source word, and one that the output leaves out.
_SURE_TRANSLATION = 0.2
_MISSING_TRANSLATION = 0.5


class Grounds(NamedTuple):
    """What is known of each candidate's rewrite."""

    tried: Floats
    made: Floats
    source_agrees: Bools  # support from the source, which may be too new for the snapshot
    had_source: Bools  # the post-edit in which it was first made had a source


class _Support(NamedTuple):
    """How far the source supports a new word, as `TranslationTable.support` gives it."""

    calls_for: float
    translates: float
    lacks: float
    has: float


class _Case(NamedTuple):
    """A rewrite in one segment, and the evidence for it."""

    lexicon: Lexicon
    old: list[int]
    new: list[int]
    source: str
    output: str
    opens_sentence: bool
    is_strong: bool
    had_source: bool
    support: list[list[float]]  # for each new word


class Safeguard:
    def __init__(self, snapshot: Snapshot, lexicon: Lexicon) -> None:
        self._snapshot = snapshot
        least = max(_COMMON_COUNT, _COMMON_SHARE * len(snapshot.texts))
        self._common = set(np.flatnonzero(np.bincount(snapshot.raw.ids) >= least).tolist())
        met = np.hstack([snapshot.raw.ids, snapshot.sources.ids, snapshot.edited.ids])
        self._known = set(np.flatnonzero(np.bincount(met)).tolist())

        # Words without letter case are left out, since Japanese and Chinese share many that are no names.
        in_sources = np.flatnonzero(np.bincount(snapshot.sources.ids))
        self._source_words = set(
            lexicon.lower_case_words(in_sources[lexicon["shape"][in_sources] != UNCASED])
        )

    def allows(self, candidates: Candidates, batch: Batch, grounds: Grounds) -> Bools:
        """Return whether each keeps its segment's facts."""
        segments = np.repeat(candidates.segments, LONGEST)
        support = self._snapshot.source_support(segments, candidates.new.ravel(), batch)
        support = support.reshape(len(candidates), LONGEST, len(_Support._fields))
        support = np.maximum(support, grounds.source_agrees[:, None, None])
        left_shapes = batch.lexicon["shape"][batch.text.ids[candidates.firsts - 1]]
        opens_sentence = np.isin(left_shapes, (MARK, PROTECTED))
        is_strong = grounds.made >= np.maximum(_STRONG_COUNT, _STRONG_SHARE * grounds.tried)

        allowed = np.zeros(len(candidates), bool)
        for row, segment in enumerate(candidates.segments.tolist()):
            case = _Case(
                batch.lexicon,
                old=list(filter(None, candidates.old[row].tolist())),
                new=list(filter(None, candidates.new[row].tolist())),
                source=batch.sources.texts[segment],
                output=batch.text.texts[segment],
                opens_sentence=opens_sentence[row],
                is_strong=is_strong[row],
                had_source=grounds.had_source[row],
                support=support[row].tolist(),
            )
            allowed[row] = self._allows(case)
        return allowed

    def _allows(self, case: _Case) -> bool:
        old = case.lexicon.lower_case_words(case.old)
        new = case.lexicon.lower_case_words(case.new)
        if _numerals(old) != _numerals(new):
            return False
        if _negates(old, new) and not case.is_strong:
            return False
        for index, (token, word) in enumerate(zip(case.new, new, strict=True)):
            opens_sentence = case.opens_sentence and index == 0
            is_risky = word in _NUMBER_WORDS or self._may_be_name(
                token, opens_sentence, case.lexicon
            )
            if is_risky and not self._belongs(
                token, word, old, case, _Support(*case.support[index])
            ):
                return False
        return True

    def _may_be_name(self, token: int, opens_sentence: bool, lexicon: Lexicon) -> bool:
        shape = lexicon["shape"][token]
        is_common = token in self._common
        if shape in (CAPITAL, UPPER):
            in_lower_case = lexicon.numbers.get(lexicon.tokens[token].text.lower())
            return not (in_lower_case in self._known and (opens_sentence or is_common))
        return bool(shape == UNCASED and not is_common)

    def _belongs(
        self, token: int, word: str, old: list[str], case: _Case, support: _Support
    ) -> bool:
        """Return whether this segment itself gives a reason for a word that may be a name or a number."""
        can_check_source = bool(case.source) and case.had_source
        if word in _UNCASED_NUMBER_WORDS and not can_check_source:
            return False
        if _mentions(case.source, word) or _mentions(case.output, word):
            return True
        if word in _NUMBER_WORDS:
            return False
        if (
            word in self._source_words
        ):  # translators copy it from the source, and this source lacks it
            return False
        if respells(word, old):
            return True

        replaces_term = any(
            self._may_be_name(token, case.opens_sentence, case.lexicon) for token in case.old
        )
        if case.source and support.translates >= _SURE_TRANSLATION:
            return replaces_term or support.lacks >= _MISSING_TRANSLATION
        if can_check_source:
            return False

        # No source can vouch for the word, so only a firm habit of replacing one term by another can.
        if case.lexicon["shape"][token] == UNCASED:
            return case.is_strong and _replaces_content_word(case)
        return case.is_strong and replaces_term


def _mentions(text: str, word: str) -> bool:
    """Return whether a text holds a lower-case word, other than inside a longer Latin one."""
    lowered = text.lower()
    # The plain search comes first, since the pattern is slow in a long segment with thousands of candidates.
    first = lowered.find(word)
    return first >= 0 and bool(
        re.compile(rf"(?<![a-z]){re.escape(word)}(?![a-z])").search(lowered, first)
    )


def _replaces_content_word(case: _Case) -> bool:
    """Return whether a rewrite replaces some words, and no pronoun or number among them.

    Without letter case, a name cannot be told from a term. But what stands for a pronoun, or for
    nothing, depends on the segment.
    """
    words = case.lexicon.lower_case_words(
        token for token in case.old if case.lexicon["shape"][token] < MARK
    )
    return (
        bool(words)
        and _UNCASED_PRONOUNS.isdisjoint(words)
        and _UNCASED_NUMBER_WORDS.isdisjoint(words)
    )


def _numerals(words: list[str]) -> Counter[str]:
    """Count the numerals, such as Chinese ones. The character for one is also the indefinite article."""
    letters = "".join(words).replace("一", "")
    return Counter(letter for letter in letters if unicodedata.numeric(letter, None) is not None)


def _negates(old: list[str], new: list[str]) -> bool:
    """Return whether a rewrite adds or drops a negation."""
    return (
        _negations(old) != _negations(new)
        or _gains_negating_prefix(old, new)
        or _gains_negating_prefix(new, old)
    )


def _negations(words: list[str]) -> int:
    return sum(word in _NEGATIONS for word in words) + len(_NEGATING_PARTS.findall(" ".join(words)))


def _gains_negating_prefix(before: list[str], after: list[str]) -> bool:
    stems = [
        word for word in before if len(word) > 3
    ]  # with a shorter one, a match is mostly chance
    return any(prefix + stem in after for stem in stems for prefix in _NEGATING_PREFIXES)

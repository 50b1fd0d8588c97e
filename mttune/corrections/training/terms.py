"""The terms that post-editors keep replacing, each with the source term that it translates."""

from collections import Counter

import numpy as np

from mttune.corpus.glossary import Term
from mttune.corrections.rewriting.tokens import MARK, Tokenised
from mttune.corrections.training.lessons import Lessons
from mttune.language.phrases import phrase_pattern
from mttune.support.arrays import Ints

_FEWEST_CHANGES, _LEAST_SHARE = 3, 0.4
_LEAST_SHARE_OF_A_SPELLING = 0.8  # a change between forms of one word is grammar, unless it is nearly always made
_GRAMMAR_SHARE = 0.004  # of all tokens: a word that is commoner, and hardly ever changed, is no term
_LONGEST_SOURCE_TERM = 4
_LEAST_DICE = 0.3


def recurring_terms(lessons: Lessons, units: Ints) -> list[Term]:
    """The commonest first. A change that only wraps a listed one in more words is left out.

    `units` gives each segment's document or distinct source: a change in only one of those is no habit.
    """
    examples, rewrites, places = lessons.examples, lessons.rewrites, lessons.places
    lexicon, raw = examples.lexicon, examples.raw.text
    tried, made = (np.bincount(places.rewrites, weights, len(rewrites)) for weights in (None, lessons.made))
    is_words = ~(
        (lexicon.shapes[rewrites.old] >= MARK) & (rewrites.old > 0)
        | (lexicon.shapes[rewrites.new] >= MARK) & (rewrites.new > 0)
    ).any(axis=1)
    is_swap = (rewrites.old_lengths > 0) & (rewrites.new_lengths > 0) & (rewrites.direction == 0)
    numbers = np.flatnonzero(is_words & is_swap & (made >= _FEWEST_CHANGES) & (made >= _LEAST_SHARE * tried))
    occurrences = np.bincount(raw.words().ids, minlength=examples.known_tokens)
    kept = occurrences - np.bincount(
        rewrites.old[numbers].ravel(), made[numbers].repeat(rewrites.old.shape[1]), len(occurrences)
    )
    is_grammar = kept > max(_GRAMMAR_SHARE * occurrences.sum(), _FEWEST_CHANGES * 10)
    sources = _SourceTerms(examples.raw.sources, lexicon.lower_case, lexicon.shapes >= MARK)
    terms: list[Term] = []
    for number in sorted(numbers.tolist(), key=lambda each: (-made[each], rewrites.old_lengths[each])):
        rewrite = rewrites[number]
        old, new = lexicon.spell(rewrite.old), lexicon.spell(rewrite.new)
        is_covered = any(
            phrase_pattern(term.replaces).search(old) and phrase_pattern(term.target).search(new) for term in terms
        )
        is_inflection = _are_forms_of_one_word(old, new) and made[number] < _LEAST_SHARE_OF_A_SPELLING * tried[number]
        if (
            not is_covered
            and not is_inflection
            and not is_grammar[[token for token in rewrite.old if token not in rewrite.new]].all()
        ):
            segments = np.unique(places.segments[lessons.made & (places.rewrites == number)])
            if len(np.unique(units[segments])) > 1 or units.max() == 0:
                terms.append(Term(sources.behind(segments, len(rewrite.old)), new, old, int(made[number])))
    return terms


def _are_forms_of_one_word(old: str, new: str) -> bool:
    shorter, longer = sorted((old, new), key=len)
    letters = iter(longer)
    return all(letter in letters for letter in shorter) and longer.islower()


class _SourceTerms:
    def __init__(self, sources: Tokenised, lower_case: Ints, is_other: np.ndarray) -> None:
        self._sources, self._keys = sources, np.where(is_other, 0, lower_case)[sources.ids]

    def behind(self, segments: Ints, length: int) -> str:
        """The phrase that goes best with these segments, by Dice's coefficient; or none, if unrelated ones tie.

        Of equals that hold all the words that go as well alone, it is one of about this length.
        """
        sources, keys = self._sources, self._keys
        found: Counter[tuple[int, ...]] = Counter()
        first_seen: dict[tuple[int, ...], int] = {}
        for segment in segments:
            spans = (
                (first, first + size)
                for first in range(*sources.starts[segment : segment + 2])
                for size in range(1, _LONGEST_SOURCE_TERM + 1)
            )
            phrases = {tuple(keys[first:stop].tolist()): first for first, stop in spans if keys[first:stop].all()}
            found.update(phrases.keys())
            first_seen = phrases | first_seen
        ranked = [
            (2 * count / (len(segments) + self._segments_with(phrase)), -abs(len(phrase) - length), phrase)
            for phrase, count in found.most_common(40)
            if 2 * count > len(segments)
        ]
        best = max(ranked, default=(0.0,))[0]
        words = {phrase[0] for dice, _, phrase in ranked if dice == best and len(phrase) == 1}
        equals = [each for each in ranked if each[0] == best and words.issubset(each[2])]
        if best < _LEAST_DICE or not equals:
            return ""
        phrase = max(equals)[2]
        first = first_seen[phrase]
        return sources.texts[int(sources.segments[first])][
            sources.firsts[first] : sources.ends[first + len(phrase) - 1]
        ]

    def _segments_with(self, phrase: tuple[int, ...]) -> int:
        positions = np.flatnonzero(self._keys == phrase[0])
        for offset, key in enumerate(phrase[1:], 1):
            positions = positions[self._keys[positions + offset] == key]
        return len(np.unique(self._sources.segments[positions]))

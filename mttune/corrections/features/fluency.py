"""How much a rewrite makes the text read like the post-edits, and how much less like raw output."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.features.windows import Windows
from mttune.corrections.rewriting.tokens import Lexicon
from mttune.language.lm.kneser_ney import estimate
from mttune.language.lm.model import MARKERS, UNKNOWN, LanguageModel
from mttune.support.arrays import Floats, Ints, look_up

_ORDER = 4
_OWN_CLASS = 200  # the commonest tokens; any other is known by its ending


@dataclass(frozen=True, eq=False)
class Fluency:
    """Language models of words, and of word classes, which know about agreement in words that they never met."""

    edited: LanguageModel
    raw: LanguageModel
    edited_classes: LanguageModel
    raw_classes: LanguageModel
    class_keys: Ints  # sorted: a common token's number, negated, or the hash of an ending

    @classmethod
    def of(cls, raw: Tokens, edited: Tokens, lexicon: Lexicon, size: int) -> Self:
        counts = np.bincount(edited.ids, minlength=size)
        common = np.argsort(-counts, kind="stable")[: min(_OWN_CLASS, np.count_nonzero(counts))]
        class_keys = np.unique(np.concatenate([-common, lexicon.endings[np.flatnonzero(counts)]]))
        classes = _classes(class_keys, lexicon)
        of_words = [estimate(text, _names(size), _ORDER) for text in (edited, raw)]
        names = _names(len(class_keys) + len(MARKERS))
        of_classes = [estimate(Tokens(classes[text.ids], text.starts), names, _ORDER) for text in (edited, raw)]
        return cls(of_words[0], of_words[1], of_classes[0], of_classes[1], class_keys)

    def release(self) -> None:
        """Free the tables that scoring builds. They are larger than the models, and quick to build again."""
        for model in (self.edited, self.raw, self.edited_classes, self.raw_classes):
            vars(model).pop("automaton", None)

    def features(self, windows: Windows, lexicon: Lexicon) -> list[Floats]:
        numbers = np.arange(len(lexicon.numbers))
        words = np.where(numbers < len(self.edited.words), numbers, UNKNOWN)
        classes = _classes(self.class_keys, lexicon)
        columns = []
        for edited, raw, ids in [(self.edited, self.raw, words), (self.edited_classes, self.raw_classes, classes)]:
            both = [Tokens(ids[each.ids], each.starts) for each in windows]
            (before, after), (raw_before, raw_after), (short_before, short_after) = (
                [model.score_ids(each, order=order, begin=False, end=False) for each in both]
                for model, order in [(edited, _ORDER), (raw, _ORDER), (edited, 2)]
            )
            change, raw_change = after - before, raw_after - raw_before
            columns += [change, raw_change, change - raw_change, short_after - short_before, before - raw_before]
        unigrams = self.edited.log_probabilities[words] * (numbers >= len(MARKERS))
        before, after = (np.add.reduceat(unigrams[each.ids], each.starts[:-1]) for each in windows)
        return [*columns, after - before, columns[0] - (after - before)]


def _names(size: int) -> list[str]:
    return [*MARKERS, *map(str, range(len(MARKERS), size))]


def _classes(class_keys: Ints, lexicon: Lexicon) -> Ints:
    own = look_up(class_keys, -np.arange(len(lexicon.numbers)))
    found = np.where(own >= 0, own, look_up(class_keys, lexicon.endings))
    classes = np.where(found >= 0, found + len(MARKERS), UNKNOWN)
    classes[: len(MARKERS)] = range(len(MARKERS))
    return classes

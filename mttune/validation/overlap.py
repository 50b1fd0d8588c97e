"""Held-out segments that were also learned from. They are no evidence about new text."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints
from mttune.validation.units import FEWEST_SEGMENTS, Units, identities


@dataclass(frozen=True, eq=False)
class Overlap:
    rows: Ints | None  # the held-out rows that a verdict can rest on; None where too few are new
    caveats: list[str]

    @classmethod
    def of_corpora(
        cls, learned: Corpus, test: Corpus, where: str, segments: Ints | None = None
    ) -> Self:
        """Return the overlap of a test set with the text that was learned from, called `where`.

        `segments` gives each test row's segment, where a segment has several rows.
        """
        known: Sequence[Hashable] = learned.references
        tested: Sequence[Hashable] = test.references
        if learned.sources is not None and test.sources is not None:
            known = identities(learned)
            tested = identities(test)
        if segments is not None:
            tested = [tested[segment] for segment in segments.tolist()]
        # A segment with no references is not the same as another with none.
        return cls.of_rows(set(known) - {()}, tested, f"test segments are also in {where}")

    @classmethod
    def of_folds(cls, units: Units, folds: Ints, held_out: Ints) -> Self:
        """Return the overlap of held-out rows with the other folds, through text that documents share."""
        sentences = units.by_sentence().numbers
        places = np.unique(np.column_stack([sentences, folds]), axis=0)
        in_several_folds = np.flatnonzero(np.bincount(places[:, 0]) > 1)
        what = "held-out segments also stand in other folds"
        return cls.of_rows(set(in_several_folds.tolist()), sentences[held_out].tolist(), what)

    @classmethod
    def of_rows(cls, known: Collection[Hashable], tested: Sequence[Hashable], what: str) -> Self:
        """Return the overlap of some rows with known ones. `what` ends "3 of the 90 ..."."""
        new = np.flatnonzero([identity not in known for identity in tested])
        shared = len(tested) - len(new)
        if not shared:
            return cls(new, [])

        caveat = f"{shared:,} of the {len(tested):,} {what}"
        if len(new) >= FEWEST_SEGMENTS:
            return cls(new, [f"{caveat}, so this verdict rests on the other {len(new):,}."])
        return cls(
            None, [f"{caveat}, so that text is not held out, and this verdict does not use it."]
        )

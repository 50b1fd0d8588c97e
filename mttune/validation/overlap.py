"""Finds held-out segments that are also in the training text, so that a verdict leaves them out.

A verdict tells the user whether a change helped on held-out text, and a caveat is a sentence of
warning that follows it. A row is a held-out segment, or one rated translation of it. A sentence is
a distinct source together with its repeats.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints
from mttune.validation.units import MIN_SEGMENTS, Units, sentence_keys


@dataclass(frozen=True, eq=False)
class Overlap:
    """The held-out rows that were not seen in training, and what to tell the user of the others."""

    rows: Ints | None  # indices among the held-out rows; None if the overlap leaves too few
    caveats: list[str]  # one sentence if any row was seen, and otherwise none

    @classmethod
    def of_corpora(
        cls, training: Corpus, test: Corpus, where: str, segments: Ints | None = None
    ) -> Self:
        """Return the overlap of a test set with the training text, which the caveat calls `where`.

        Segments are matched by source if both have sources, and otherwise by references.
        `segments` gives each test row's segment, where a segment has several rows.
        """
        training_keys: Sequence[Hashable] = training.references
        test_keys: Sequence[Hashable] = test.references
        if training.sources is not None and test.sources is not None:
            training_keys = sentence_keys(training)
            test_keys = sentence_keys(test)
        if segments is not None:
            test_keys = [test_keys[segment] for segment in segments.tolist()]
        # A segment with no references is not the same as another with none.
        seen_keys = set(training_keys) - {()}
        return cls.of_rows(seen_keys, test_keys, f"test segments are also in {where}")

    @classmethod
    def of_folds(cls, units: Units, folds: Ints, held_out: Ints) -> Self:
        """Return the overlap of the rows `held_out` with other folds. `folds` has each row's fold.

        `units` gives each row's sentence. A sentence can be in several folds if it occurs in
        several documents. `held_out` are indices of rows.
        """
        sentences = units.by_sentence().numbers
        sentence_fold_pairs = np.unique(np.column_stack([sentences, folds]), axis=0)
        fold_counts = np.bincount(sentence_fold_pairs[:, 0])  # by sentence
        in_several_folds = set(np.flatnonzero(fold_counts > 1).tolist())
        description = "held-out segments are also in other folds"
        return cls.of_rows(in_several_folds, sentences[held_out].tolist(), description)

    @classmethod
    def of_rows(
        cls, seen_keys: Collection[Hashable], held_out_keys: Sequence[Hashable], description: str
    ) -> Self:
        """Return the overlap of rows, given by a key each, with the keys seen in training.

        `description` follows the counts in the caveat, as in "3 of the 90 ...".
        """
        unseen = np.flatnonzero([key not in seen_keys for key in held_out_keys])
        seen_count = len(held_out_keys) - len(unseen)
        if not seen_count:
            return cls(unseen, [])

        cause = f"{seen_count:,} of the {len(held_out_keys):,} {description}"
        if len(unseen) >= MIN_SEGMENTS:
            return cls(unseen, [f"{cause}, so this verdict rests on the other {len(unseen):,}."])
        caveat = f"{cause}, so that text is not held out, and this verdict does not use it."
        return cls(None, [caveat])

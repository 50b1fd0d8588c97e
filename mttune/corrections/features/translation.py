"""Features of how well a candidate edit's old and new words translate its segment's source.

A *candidate edit* would replace its old words by its new ones. A word's *support* is a few scores
from a translation table (IBM Model 1) between the sources and the post-edits. A candidate's `old`
and `new` are rows of LONGEST_REWRITE token ids, padded on the right with 0.
"""

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.rewrites import LONGEST_REWRITE
from mttune.corrections.text_models import TextModels

_NO_WORDS = -1.0  # every score of an insertion's old side, or of a deletion's new side


def translation_features(
    candidates: CandidateEdits, batch: OutputBatch, models: TextModels
) -> Features:
    """Return the highest support of each edit's old words, and the lowest of its new words.

    The result maps each feature's name to a value for each candidate. There are five scores for
    each side: the word's expected count, given the source; the highest probability that it
    translates a source word; a like score for source words that the output leaves out; its count in
    the output; and the first less that count. Each score's extreme is taken by itself. Two more
    features are the new side's first two scores less the old side's.
    """
    words = np.hstack([candidates.old, candidates.new])
    rows, columns = np.nonzero(words)  # 0 is padding
    support = models.source_support(candidates.segments[rows], words[rows, columns], batch)
    # `support` has a row for each word, with the first four scores.
    expected_count, _, _, count_in_output = support.T
    # The columns are now in the order of `table.SourceSupportFeatures`.
    support = np.column_stack([support, expected_count - count_in_output])

    # Side 2n is the old words of candidate n, and side 2n + 1 is its new words.
    side_of_word = 2 * rows + columns // LONGEST_REWRITE
    side_firsts = np.flatnonzero(np.diff(side_of_word, prepend=-1))
    sides_with_words = side_of_word[side_firsts]
    lowest = np.full((2 * len(candidates), support.shape[1]), _NO_WORDS)
    highest = lowest.copy()
    lowest[sides_with_words] = np.minimum.reduceat(support, side_firsts)
    highest[sides_with_words] = np.maximum.reduceat(support, side_firsts)

    old = table.OLD_SUPPORT
    new = table.NEW_SUPPORT
    features = dict(zip(old, highest[0::2].T, strict=True))
    features |= zip(new, lowest[1::2].T, strict=True)
    features[table.EXPECTED_COUNT_GAIN] = (
        features[new.expected_count] - features[old.expected_count]
    )
    features[table.TRANSLATION_PROBABILITY_GAIN] = (
        features[new.translation_probability] - features[old.translation_probability]
    )
    return features

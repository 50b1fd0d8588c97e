"""What a batch of post-edits says about the candidate edits in their raw output.

A *rewrite* is a learned rule that replaces some tokens by others, or moves one. A *trigger* is the
record of a rewrite that a post-edit shows. The *edit statistics* count how often each is made.

A candidate edit is one rewrite at one position. It was *made* if the post-edit has that very
change, and *served* if mttune had already made it in the text that the post-editor was shown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.outcomes import Outcomes, find_outcomes
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import Triggers
from mttune.corrections.tokens import TokenisedText
from mttune.support.arrays import Bools, Floats, hash_arrays

# A served change that the post-editor kept is weaker evidence than one that they typed.
_WEIGHT_IF_SERVED_AND_KEPT = 0.5


class Feedback(NamedTuple):
    """What to add to the edit statistics. The arrays have a value for each candidate edit."""

    edited: TokenisedText  # the post-edits
    outcomes: Outcomes
    made_alone: Bools  # it was made, and no other edit seems to belong with it
    was_served: Bools
    weights: Floats  # how much its outcome counts
    undo: bool = False  # subtract instead of adding, since the post-edit has been revised


def collect_feedback(
    candidates: CandidateEdits,
    batch: OutputBatch,
    post_edits: Sequence[PostEdit],
    edited: TokenisedText,
    triggers: Triggers,
) -> Feedback:
    """Return the outcome and the weight of each candidate edit in `batch`.

    `edited` holds the tokens of the batch's `post_edits`, and `triggers` the rewrites that
    `extract_triggers` found in them.
    """
    outcomes = find_outcomes(candidates, batch.text, edited)

    # Match candidates with triggers by a hash of the segment ("born") and the rewrite ("number").
    trigger_keys = hash_arrays(triggers["born"], triggers["number"])
    candidate_keys = hash_arrays(candidates.segments, candidates.triggers["number"])
    # "is_alone" is 1 if the post-edit had no related edit nearby, such as an inflected word.
    made_alone = outcomes.made & np.isin(candidate_keys, trigger_keys[triggers["is_alone"] > 0])

    was_served = _were_served(candidates, batch, post_edits)
    weights = np.where(outcomes.made & was_served, _WEIGHT_IF_SERVED_AND_KEPT, 1)
    return Feedback(
        edited=edited,
        outcomes=outcomes,
        made_alone=made_alone,
        was_served=was_served,
        weights=weights,
    )


def _were_served(
    candidates: CandidateEdits, batch: OutputBatch, post_edits: Sequence[PostEdit]
) -> Bools:
    """Return whether each candidate edit was already in the text that the post-editor was shown."""
    outputs = [edit.output for edit in post_edits]
    # `served` is empty if it is not known, and then the raw output is taken to have been shown.
    shown = [edit.served or edit.output for edit in post_edits]
    if shown == outputs:
        return np.zeros(len(candidates), bool)
    # Treat the shown text as if it were a post-edit, and see which candidates it made.
    no_sources = [""] * len(outputs)
    # Tokens that only the shown text has are removed from the lexicon again after the block.
    with batch.lexicon.temporary_tokens():
        # `tokenise` takes the raw output, the sources and the post-edits, in that order.
        _, _, shown_tokens = batch.lexicon.tokenise(outputs, no_sources, shown)
        return find_outcomes(candidates, batch.text, shown_tokens).made

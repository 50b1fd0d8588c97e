"""What some post-edits say about the candidate edits in their raw output."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.outcomes import Outcomes, outcomes_at
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import Triggers
from mttune.corrections.tokens import Tokenised
from mttune.support.arrays import Bools, Floats, mixed

_WEIGHT_IF_LEFT_STANDING = (
    0.5  # a change of ours that the editor kept says less than one that they typed
)


class Feedback(NamedTuple):
    """The arrays have a value for each candidate."""

    edited: Tokenised
    outcomes: Outcomes
    is_alone: Bools  # made, with no other edit that seems to belong with it
    was_served: Bools  # the editor was shown the text with this change
    weights: Floats  # how much its outcome counts
    undo: bool = False  # the post-edit was revised, so its counts are taken back


def feedback_on(
    candidates: Candidates,
    batch: Batch,
    post_edits: Sequence[PostEdit],
    edited: Tokenised,
    made: Triggers,
) -> Feedback:
    """Judge the candidates by `post_edits`, whose tokens are `edited` and whose edits `triggers_made` found."""
    outcomes = outcomes_at(candidates, batch.text, edited)
    made_alone = mixed(made["born"], made["number"])[made["is_alone"] > 0]
    is_alone = outcomes.made & np.isin(
        mixed(candidates.segments, candidates.rewrites["number"]), made_alone
    )
    was_served = _were_served(candidates, batch, post_edits)
    weights = np.where(outcomes.made & was_served, _WEIGHT_IF_LEFT_STANDING, 1)
    return Feedback(edited, outcomes, is_alone, was_served, weights)


def _were_served(candidates: Candidates, batch: Batch, post_edits: Sequence[PostEdit]) -> Bools:
    outputs = [edit.output for edit in post_edits]
    shown = [edit.served or edit.output for edit in post_edits]
    if shown == outputs:
        return np.zeros(len(candidates), bool)
    with batch.lexicon.unchanged():
        _, _, served = batch.lexicon.tokenise(outputs, [""] * len(outputs), shown)
        return outcomes_at(candidates, batch.text, served).made

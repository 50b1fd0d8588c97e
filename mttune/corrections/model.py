"""The deployed corrections: a learner, the policy for using it, and the user's constraints.

The learner proposes changes to raw MT output, and the policy says which of them to make. A *draft*
is one segment with the changes that were made. The *verdict* is the last evaluation of the
corrections, and post-edits that came after it were *fed back*. A *job* is text that is corrected
whole, before any of it is post-edited. A *replay* proposes changes for past post-edits in turn.

A *learned* change is a rewrite of some words, or a move, that was generalised from post-edits. An
*exact match* gives a segment its own earlier post-edit again. The *constraints* are the terms that
the user forces and the changes that they forbid. The policy's *mode* has the settings for one call.
Their `passes` is 1 if learned changes are made and 0 if not, `memory` enables exact matches, and
`min_chance` is the least probability that the post-editor would make a change.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mttune.corpus.text import normalised
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import CorrectionSettings, Draft, FileCheck, UserCheck
from mttune.corrections.learner import Learner
from mttune.corrections.policy import CAUTIOUS_SETTINGS, CorrectionMode, Policy
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.corrections.token_types import PUNCTUATION

# To tell whether new text is in another language, about this many segments are sampled. Both they
# and the learned text need this many words.
_SEGMENTS_SAMPLED = 100
_MIN_WORDS = 50
# The post-editors' spacing is followed once they have made this many of the changes of spacing that
# were proposed, and this share of them.
_MIN_SPACING_CHANGES = 5
_MIN_SHARE_OF_SPACING_CHANGES = 0.75

_EXACT_MATCHES_ONLY = CorrectionMode(CorrectionSettings(memory=True), as_job=True)


@dataclass(frozen=True, eq=False)
class CorrectionModel:
    """All that is needed to correct new output."""

    learner: Learner = field(default_factory=Learner)
    policy: Policy = field(default_factory=Policy)
    constraints: Constraints = field(default_factory=Constraints)
    min_chance: float = 0.0  # the user's least probability for a change, on top of the policy's
    # The user's own test, which each learned rewrite or move must pass.
    check: UserCheck | None = None

    @property
    def needs_sources(self) -> bool:
        """Whether it makes learned changes, and every post-edit that it learned had a source.

        Callers then refuse to correct text that comes without sources.
        """
        makes_learned_changes = bool(self.policy.mode(whole_job=False).settings.passes)
        return self.learner.sources.are_needed and makes_learned_changes

    def correct(
        self,
        outputs: Sequence[str],
        sources: Sequence[str] | None,
        file_checks: Sequence[FileCheck] | None = None,
        *,
        docs_and_editors: Sequence[tuple[str, str]] = (),
        as_job: bool = False,
    ) -> list[Draft]:
        """Return a corrected draft of each output. No segment's result depends on the others.

        `file_checks` has a test for each segment, of whether its file can take a change.
        `docs_and_editors` are the segments' (document, editor) names. `as_job` says that the text
        is a whole job.
        """
        drafts = []
        segments_by_draft = {}  # what the learner is asked about; blank output is left out
        for row, output in enumerate(outputs):
            source = sources[row] if sources else ""
            file_check = file_checks[row] if file_checks else None
            draft = Draft(output, source, self.constraints, file_check)
            drafts.append(draft)
            if draft.text.strip():
                doc, editor = docs_and_editors[row] if docs_and_editors else ("", "")
                # The draft's text already has the forced terms.
                segments_by_draft[draft] = PostEdit(source, draft.text, doc=doc, editor=editor)

        mode = self.policy.mode(whole_job=as_job)
        # These modes would not use exact matches, but post-edits that were fed back still apply.
        if mode.only_spacing or not mode.settings.passes:
            self._apply_fed_back_post_edits(segments_by_draft)
        if mode.settings.passes:
            self._make_changes(segments_by_draft, mode)
        return drafts

    def _apply_fed_back_post_edits(self, segments_by_draft: dict[Draft, PostEdit]) -> None:
        """Give each segment that was post-edited since the verdict its post-edit.

        Those segments are removed from `segments_by_draft`. Such a post-edit is evidence for its
        own segment, even if the verdict allows no other change. The dictionary maps each draft to
        its source and text, in the form that the learner takes.
        """
        # `policy.judged` is how many post-edits there were at the verdict.
        fed_back_outputs = {edit.output for edit in self.learner.history[self.policy.judged :]}
        if not fed_back_outputs:
            return
        matches = {}
        for draft in list(segments_by_draft):
            if normalised(draft.text).strip() in fed_back_outputs:
                matches[draft] = segments_by_draft.pop(draft)
        self._make_changes(matches, _EXACT_MATCHES_ONLY)

    def _make_changes(self, segments_by_draft: dict[Draft, PostEdit], mode: CorrectionMode) -> None:
        """Get the learner's proposals, and let each draft make those that `mode` allows.

        `segments_by_draft` maps each draft to its source and text, in the form that the learner
        takes. The drafts are changed in place.
        """
        least_probability = max(mode.settings.min_chance, self.min_chance)
        settings = replace(mode.settings, min_chance=least_probability)
        proposals = self.learner.propose(list(segments_by_draft.values()), mode.as_job)
        for draft, changes in zip(segments_by_draft, proposals, strict=True):
            # The settings alone would let an unlikely change in as another change's partner,
            # such as the closing quote for an opening one.
            allowed = [change for change in changes if change.probability >= self.min_chance]
            if mode.only_spacing:
                allowed = [change for change in allowed if _changes_only_spacing(change)]
            draft.make_best_changes(allowed, settings, self.check)

    def wrong_language_warning(self, outputs: Sequence[str]) -> str | None:
        """Return a warning if the outputs seem to be in another language than the learned text.

        The sign is that far more of their words are new than would be expected. Otherwise, and if
        there is too little text to tell, return None.
        """
        lexicon = self.learner.lexicon
        stride = 1 + len(outputs) // _SEGMENTS_SAMPLED
        # The sample's new tokens are removed from the lexicon again after the block.
        with lexicon.temporary_tokens():
            [sample] = lexicon.tokenise(outputs[::stride])
            is_word = lexicon.shapes < PUNCTUATION  # by token id; the lower shapes are words
        # The token ids of the raw output that the learner's models were last built from.
        learned_tokens = self.learner.text_models.raw.ids
        sample_words = sample.ids[is_word[sample.ids]]
        learned_words = learned_tokens[is_word[learned_tokens]]
        if min(len(sample_words), len(learned_words)) < _MIN_WORDS:
            return None

        unseen_share = float(np.mean(~np.isin(sample_words, learned_words)))
        # The Good-Turing estimate (Good 1953): in more of the same text, the share of new words is
        # about the share of the words that were seen once.
        seen_once = np.count_nonzero(np.bincount(learned_words) == 1)
        expected_share = seen_once / len(learned_words)
        # Warn only beyond the midpoint between the expected share and all the words.
        if unseen_share <= (1 + expected_share) / 2:
            return None
        return (
            f"{unseen_share:.0%} of the new text's words are not in the post-edits,"
            " as if it were in another language"
        )


def _changes_only_spacing(change: TextChange) -> bool:
    """Return whether a rewrite leaves the words as they are, and changes only white space.

    An example is a plain space that becomes a no-break space. It is False for any other kind of
    change, such as a move or an exact match.
    """
    return change.kind == REWRITE and change.old.split() == change.new.split()


def editors_correct_spacing(replayed: Iterable[TextChange]) -> bool:
    """Return whether the post-editors made most of a replay's most confident changes of spacing.

    Each of the `replayed` changes has `was_made` set if the post-editor made it too. The confident
    ones are those that the cautious settings would make. If the result is True, the policy corrects
    spacing even where it makes no other change.
    """
    spacing_changes = [
        change
        for change in replayed
        if _changes_only_spacing(change) and CAUTIOUS_SETTINGS.wants(change)
    ]
    made_count = sum(1 for change in spacing_changes if change.was_made)
    least_by_share = _MIN_SHARE_OF_SPACING_CHANGES * len(spacing_changes)
    return made_count >= max(_MIN_SPACING_CHANGES, least_by_share)


def draft_from_proposals(
    segment: PostEdit,
    changes: Sequence[TextChange],
    settings: CorrectionSettings,
    constraints: Constraints,
) -> Draft:
    """Return the draft that results from the changes that a replay proposed for a segment.

    It is what `CorrectionModel.correct` would have returned at the time, with these settings.
    `changes` come best first, with their offsets in the segment's raw output.
    """
    draft = Draft(segment.output, segment.source, constraints)
    if draft.changes:
        # The changes were proposed for the raw output, but the draft has applied forced terms.
        changes = draft.rebase(changes)
    draft.make_best_changes(changes, settings)
    return draft

"""The corrections stage as it is deployed: what was learned, which of it is used, and the user's constraints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mttune.corpus.text import normalised
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Check, Draft, Fits, Settings
from mttune.corrections.learner import Learner
from mttune.corrections.policy import SUREST, Policy, Rule
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.corrections.tokens import MARK

# To tell whether new text is in another language: the segments that are looked at, and the words that it takes.
_SEGMENTS_SAMPLED = 100
_FEWEST_WORDS = 50
# Spacing is a habit once the editors have made this many of its predicted changes, and this share of them.
_FEWEST_SPACINGS = 5
_SHARE_OF_SPACINGS = 0.75
_RECALL_ONLY = Rule(Settings(memory=True), as_job=True)


@dataclass(frozen=True, eq=False)
class Model:
    learner: Learner = field(default_factory=Learner)
    policy: Policy = field(default_factory=Policy)
    constraints: Constraints = field(default_factory=Constraints)
    min_chance: float = 0.0  # the user's own
    check: Check | None = None

    @property
    def needs_sources(self) -> bool:
        return self.learner.sources.are_needed and bool(
            self.policy.rule(whole_job=False).settings.passes
        )

    def correct(
        self,
        outputs: Sequence[str],
        sources: Sequence[str] | None,
        fits: Sequence[Fits] | None = None,
        *,
        contexts: Sequence[tuple[str, str]] = (),
        as_job: bool = False,
    ) -> list[Draft]:
        """Return a corrected draft of each output. No segment's result depends on the others.

        `contexts` are the segments' documents and editors. `as_job` is for text that is corrected
        whole, before any of it is post-edited.
        """
        drafts = []
        segments = {}
        for row, output in enumerate(outputs):
            source = sources[row] if sources else ""
            draft = Draft(output, source, self.constraints, fits[row] if fits else None)
            drafts.append(draft)
            if draft.text.strip():
                doc, editor = contexts[row] if contexts else ("", "")
                segments[draft] = PostEdit(source=source, output=draft.text, doc=doc, editor=editor)

        rule = self.policy.rule(as_job)
        if rule.only_spacing or not rule.settings.passes:
            self._recall_feedback(segments)
        if rule.settings.passes:
            self._make_changes(segments, rule)
        return drafts

    def _recall_feedback(self, segments: dict[Draft, PostEdit]) -> None:
        """Correct the segments that were post-edited since the verdict, and take them out of `segments`.

        Such a post-edit is evidence for its own segment, whatever the verdict said of the others.
        """
        fed_back = {edit.output for edit in self.learner.history[self.policy.judged :]}
        if not fed_back:
            return
        known = [draft for draft in segments if normalised(draft.text).strip() in fed_back]
        self._make_changes({draft: segments.pop(draft) for draft in known}, _RECALL_ONLY)

    def _make_changes(self, segments: dict[Draft, PostEdit], rule: Rule) -> None:
        settings = replace(rule.settings, min_chance=max(rule.settings.min_chance, self.min_chance))
        proposals = self.learner.propose(list(segments.values()), rule.as_job)
        for draft, changes in zip(segments, proposals, strict=True):
            # What is filtered out here cannot come along as another change's partner either.
            allowed = [change for change in changes if change.chance >= self.min_chance]
            if rule.only_spacing:
                allowed = list(filter(is_spacing, allowed))
            draft.choose(allowed, settings, self.check)

    def doubt_about(self, outputs: Sequence[str]) -> str | None:
        """Return a warning if the outputs have so many new words that they seem to be in another language."""
        lexicon = self.learner.lexicon
        with lexicon.unchanged():
            [sample] = lexicon.tokenise(outputs[:: 1 + len(outputs) // _SEGMENTS_SAMPLED])
            is_word = lexicon["shape"] < MARK
        learned = self.learner.snapshot.raw.ids
        new_words = sample.ids[is_word[sample.ids]]
        old_words = learned[is_word[learned]]
        if min(len(new_words), len(old_words)) < _FEWEST_WORDS:
            return None

        unseen = float(np.mean(~np.isin(new_words, old_words)))
        # More of the same text has about as many new words as there are words that were seen once (Good 1953).
        expected = np.count_nonzero(np.bincount(old_words) == 1) / len(old_words)
        if unseen <= (1 + expected) / 2:
            return None
        return f"{unseen:.0%} of the new text's words are not in the post-edits, as if it were in another language"


def is_spacing(change: TextChange) -> bool:
    return change.kind == REWRITE and change.old.split() == change.new.split()


def has_habit_of_spacing(replayed: Iterable[TextChange]) -> bool:
    made = [change.was_made for change in replayed if is_spacing(change) and SUREST.wants(change)]
    return sum(map(bool, made)) >= max(_FEWEST_SPACINGS, _SHARE_OF_SPACINGS * len(made))


def drafted(
    segment: PostEdit, changes: Sequence[TextChange], settings: Settings, constraints: Constraints
) -> Draft:
    """What `Model.correct` made of a segment in a replay."""
    draft = Draft(segment.output, segment.source, constraints)
    # They were proposed for the raw output, so they must be moved past any forced terms.
    draft.choose(draft.past_changes(changes) if draft.changes else changes, settings)
    return draft

"""The on-line learner: it `learn`s from post-edits, and `propose`s changes to new raw MT output.

A *rewrite* is an edit that a post-editor made once, such as "Schablone" -> "Vorlage". A *candidate
edit* is a known rewrite at one position of new output. Proposing has four steps:

1. Find the candidate edits (`candidates.py`).
2. Describe each by its features (`features/`).
3. Estimate the probability that the post-editor would make it (`probability.py`).
4. Drop unsafe ones (`filters.py`, `safeguard.py`), and rank the rest (`proposals.py`).

Besides, a segment that was post-edited before gets that *exact match* again (`memory.py`).

Learning works at two speeds. Each post-edit at once adds its rewrites (`rewrites.py`), and updates
the *edit statistics*: how often each rewrite was made where it could have been. From time to time,
a *rebuild* (`rebuild.py`) fits the costly parts again: the *text models* (language models and
translation tables) and the probability estimator.

A *job* is text that is corrected whole, before any of it is post-edited. The statistics are not
updated during a job, so its probabilities have their own weights.

The *history* is all the post-edits so far. A `PostEdit` holds a segment's `source`, its raw
`output` and its `post_edit`, which is empty for new text. A *revision* is a post-edit that corrects
an earlier one, whose index in the history is its `replaces`. A *trigger* is a rewrite with the
tokens to search for, and a *pruning* drops the triggers of rewrites that are seldom made. The
*terms* of a log-odds are the inputs of the estimator's logistic regression, and last the output of
its gradient-boosted trees.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import KnownRewrites
from mttune.corrections.features.describe import DescribedCandidates, describe_candidates
from mttune.corrections.features.edit_statistics import (
    EditStatistics,
    SegmentMetadata,
    StatisticsPass,
)
from mttune.corrections.feedback import collect_feedback
from mttune.corrections.memory import Memory
from mttune.corrections.outcomes import find_outcomes
from mttune.corrections.probability import LogOdds, fit_logistic_regression, with_tree_weight
from mttune.corrections.proposals import propose_changes
from mttune.corrections.rebuild import MAX_ROWS, MAX_SEGMENTS, RebuildResult, RebuildTask
from mttune.corrections.records import PostEdit, TextChange, without_revised
from mttune.corrections.rewrites import extract_triggers
from mttune.corrections.sources import SourceHistory
from mttune.corrections.text_models import TextModels, TokenisedPostEdits
from mttune.corrections.tokens import Lexicon, TokenisedText
from mttune.corrections.trees import load_lightgbm
from mttune.support.arrays import Bools, Floats
from mttune.support.jit import single_threaded_blas

# For each segment: any exact match, and then the other proposed changes, the best first.
Proposals: TypeAlias = list[list[TextChange]]

_BATCH_SIZE = 100  # segments that are processed together
# Post-edits between two prunings of the rewrites. A batch must not span a pruning, so these are
# multiples of its size. In a long history pruning delays requests, and is done less often.
_PRUNING_INTERVAL = _BATCH_SIZE
_LONG_HISTORY_PRUNING_INTERVAL = 5 * _BATCH_SIZE


@dataclass(eq=False)
class Learner:
    """All that has been learned from a sequence of post-edits.

    What it proposes depends only on the post-edits and their order, and not on their batching.
    """

    seed: int = 1  # for training the trees
    history: list[PostEdit] = field(default_factory=list)  # a post-edit's number is its index here
    lexicon: Lexicon = field(default_factory=Lexicon)  # gives each token type an id
    rewrites: KnownRewrites = field(default_factory=KnownRewrites)
    statistics: EditStatistics = field(default_factory=EditStatistics)
    memory: Memory = field(default_factory=Memory)  # the exact matches
    # Its `used` has the source that each post-edit was learned with, or "" if that was ignored.
    sources: SourceHistory = field(default_factory=SourceHistory)
    # The estimator's training data, in blocks. A row has a past candidate edit's features, and in
    # its last column whether the edit was made.
    training_rows: list[NDArray[Any]] = field(default_factory=list)
    # The same for jobs that were replayed, with the terms of the log-odds in place of the features.
    job_rows: list[Floats] = field(default_factory=list)
    job_weights: Floats | None = None  # of those terms; None until they have been fitted
    rebuild_result: RebuildResult | None = None  # read it through `last_rebuild`

    @property
    def last_rebuild(self) -> RebuildResult:
        """The result of the last rebuild, or empty models if there has been none."""
        if self.rebuild_result is None:
            self.rebuild_result = RebuildResult.empty(self.lexicon)
        return self.rebuild_result

    @property
    def text_models(self) -> TextModels:
        """The language models and translation tables of the last rebuild."""
        return self.last_rebuild.text_models

    # Proposing

    def propose(self, segments: Sequence[PostEdit], as_job: bool = False) -> Proposals:
        """Return the changes to propose for each segment's raw output. Nothing is learned.

        With `as_job`, the probabilities are those for text that is corrected as a whole job. Each
        segment's list has its exact match first, if there is one, and then the other changes by
        falling expected gain.
        """
        proposals = []
        for group in _split_into_batches(segments):
            # `recall` gives a list with the segment's exact match, or an empty list.
            group_proposals = [self.memory.recall(segment) for segment in group]
            # New tokens are removed from the lexicon again after the block.
            with self.lexicon.temporary_tokens():
                batch = self._tokenise_outputs(group, self._usable_sources(group))
                described = self._find_and_describe(group, batch)
                if described:
                    log_odds = self._log_odds(described, as_job)
                    was_made = np.zeros(len(described.candidates), bool)  # there is no post-edit
                    self._append_changes(group_proposals, described, log_odds, was_made)
            proposals += group_proposals
        return proposals

    def replay_job(self, job: Sequence[PostEdit]) -> Proposals:
        """Return the proposals for a past job, each marked with whether the post-editor made it.

        The post-edits are not learned, but the outcomes are kept for `fit_job_weights`. They go
        into `job_rows`. The mark is each change's `was_made`, and the lists are as for `propose`.
        """
        proposals = []
        for group in _split_into_batches(job):
            group_proposals = [self.memory.recall(post_edit) for post_edit in group]
            # New tokens are removed from the lexicon again after the block.
            with self.lexicon.temporary_tokens():
                batch, edited = self._tokenise_post_edits(group, self._usable_sources(group))
                described = self._find_and_describe(group, batch)
                if described:
                    was_made = find_outcomes(described.candidates, batch.text, edited).made
                    log_odds = self._log_odds(described, as_job=True)
                    self.job_rows.append(np.column_stack([log_odds.terms, was_made]))
                    self._append_changes(group_proposals, described, log_odds, was_made)
            proposals += group_proposals
        return proposals

    def _usable_sources(self, segments: Sequence[PostEdit]) -> list[str]:
        """Return each segment's source, or "" while too few post-edits have had a source.

        After many post-edits without sources, a source would count against every rewrite, since
        none was ever seen with its words.
        """
        return [self.sources.usable_source(segment.source) for segment in segments]

    def _tokenise_outputs(
        self, segments: Sequence[PostEdit], sources: Sequence[str]
    ) -> OutputBatch:
        """Return the segments' raw output as a batch: tokenised, and aligned with `sources`.

        `sources` has one text for each segment, which may be "". It is used in place of the
        segment's own source. New tokens are added to the lexicon.
        """
        outputs = [segment.output for segment in segments]
        raw, source_tokens = self.lexicon.tokenise(outputs, sources)
        return self.text_models.make_batch(raw, source_tokens, self.lexicon)

    def _tokenise_post_edits(
        self, post_edits: Sequence[PostEdit], sources: Sequence[str]
    ) -> tuple[OutputBatch, TokenisedText]:
        """Return the raw output as a batch aligned with `sources`, and the post-edits' tokens.

        `sources` is as for `_tokenise_outputs`. New tokens are added to the lexicon.
        """
        outputs = [edit.output for edit in post_edits]
        edited_texts = [edit.post_edit for edit in post_edits]
        raw, source_tokens, edited = self.lexicon.tokenise(outputs, sources, edited_texts)
        return self.text_models.make_batch(raw, source_tokens, self.lexicon), edited

    def _find_and_describe(
        self, segments: Sequence[PostEdit], batch: OutputBatch
    ) -> DescribedCandidates | None:
        """Return the batch's promising candidate edits with their features, or None if it has none.

        The edit statistics are read as they stand now, and are not changed. `batch` is the
        tokenised `segments`. A candidate is promising if its cheap features give it some chance of
        being made.
        """
        # A segment's time is how many post-edits came before it. Only rewrites that were known by
        # then are used, which here is all of them.
        times = np.full(len(segments), len(self.history))
        candidates = self.rewrites.candidates_in(batch.text, known_by=times)
        metadata = SegmentMetadata.from_segments(segments, times)
        stats_pass = StatisticsPass(self.statistics, batch, candidates, metadata)
        return describe_candidates(stats_pass, self.text_models)

    def _log_odds(self, described: DescribedCandidates, as_job: bool) -> LogOdds:
        """Return the candidates' log-odds of being made, as weights and terms.

        With `as_job`, `job_weights` take the place of the estimator's own, if they have been
        fitted.
        """
        log_odds = self.last_rebuild.estimator.log_odds(described.features, described.matrix)
        if as_job and self.job_weights is not None:
            return LogOdds(self.job_weights, log_odds.terms)
        return log_odds

    def _append_changes(
        self,
        proposals: Proposals,
        described: DescribedCandidates,
        log_odds: LogOdds,
        was_made: Bools,
    ) -> None:
        """Append each candidate that is worth proposing to its segment's list in `proposals`.

        `proposals` has a list for each segment of the batch. `was_made` has a value for each
        candidate, and is only copied to its change, so that a replay can be scored.
        """
        probabilities = log_odds.probabilities()
        # The safeguard blocks changes that could alter a negation, a name or a number.
        safeguard = self.last_rebuild.safeguard
        changes = propose_changes(described, probabilities, was_made, safeguard, self.sources)
        for segment, change in changes:
            proposals[segment].append(change)

    # Learning

    def learn(
        self, post_edits: Sequence[PostEdit], *, replay: bool = False, rebuilds: bool = True
    ) -> Proposals:
        """Learn from post-edits, in order.

        With `replay`, return what would have been proposed for each just before its post-edit came.
        Otherwise return an empty list. Without `rebuilds`, the caller must rebuild whenever
        `is_rebuild_due` says so.
        """
        proposals: Proposals = []
        first = 0
        while True:
            if rebuilds and self.is_rebuild_due:
                self.rebuild()
            if first == len(post_edits):
                return proposals
            group = self._next_batch(post_edits, first, rebuilds)
            proposals += self._learn_batch(group, replay)
            self._prune_if_due()
            first += len(group)

    def _next_batch(
        self, post_edits: Sequence[PostEdit], first: int, rebuilds: bool
    ) -> Sequence[PostEdit]:
        """Return the post-edits from `first` on that can be learned together.

        A batch ends where a pruning or a rebuild is due, and before a post-edit that revises an
        earlier one. Without `rebuilds`, a rebuild that is due does not end it.
        """
        size = _BATCH_SIZE - len(self.history) % _BATCH_SIZE
        if rebuilds:
            size = min(size, self.last_rebuild.next_rebuild_at - len(self.history))
        group = post_edits[first : first + size]
        for index in range(1, len(group)):
            if group[index].replaces is not None:
                return group[:index]
        return group

    def _learn_batch(self, post_edits: Sequence[PostEdit], replay: bool) -> Proposals:
        """Add a batch's rewrites, statistics, exact matches and training rows.

        Only its first post-edit may be a revision. The result is as for `learn`.
        """
        revised_number = post_edits[0].replaces
        if revised_number is not None:
            self._subtract_from_statistics(revised_number)

        first_number = len(self.history)
        for post_edit in post_edits:
            self.sources.add(post_edit)
        batch, edited = self._tokenise_post_edits(post_edits, self.sources.used[first_number:])
        self.lexicon.cache_ids([batch.text, batch.sources, edited])  # for the next rebuild
        triggers = extract_triggers(batch.text, edited, self.lexicon)
        self.rewrites.add(triggers, first_number)

        # One pass describes each segment from the earlier ones only, and then counts its outcomes.
        times = first_number + np.arange(len(post_edits))
        candidates = self.rewrites.candidates_in(batch.text, known_by=times)
        # The feedback says what the post-editor did at each candidate.
        feedback = collect_feedback(candidates, batch, post_edits, edited, triggers)
        metadata = SegmentMetadata.from_segments(post_edits, times)
        stats_pass = StatisticsPass(self.statistics, batch, candidates, metadata, feedback)
        described = describe_candidates(stats_pass, self.text_models)

        proposals = []
        for post_edit in post_edits:
            if replay:
                proposals.append(self.memory.recall(post_edit))
            self.memory.add(post_edit, self.history)
            self.history.append(post_edit)

        if described:
            # `described` has only the promising candidates. `original_rows` finds them among all.
            was_made = feedback.outcomes.made[described.original_rows]
            self.training_rows.append(
                np.column_stack([described.matrix, was_made]).astype(np.float16)
            )
            if replay:
                log_odds = self._log_odds(described, as_job=False)
                self._append_changes(proposals, described, log_odds, was_made)
        return proposals

    def _subtract_from_statistics(self, number: int) -> None:
        """Subtract what post-edit `number` added to the edit statistics, since it was revised.

        Its outcomes are worked out again, and applied in reverse. It stays in the history, and so
        do its rewrites and training rows.
        """
        revised = [self.history[number]]
        batch, edited = self._tokenise_post_edits(revised, [self.sources.used[number]])
        triggers = extract_triggers(batch.text, edited, self.lexicon)
        candidates = self.rewrites.candidates_in(batch.text, known_by=np.array([number]))
        feedback = collect_feedback(candidates, batch, revised, edited, triggers)
        undoing = feedback._replace(undo=True)
        metadata = SegmentMetadata.from_segments(revised, times=np.array([len(self.history)]))
        stats_pass = StatisticsPass(self.statistics, batch, candidates, metadata, undoing)
        # Computing the features is what updates the statistics. They are not needed themselves.
        describe_candidates(stats_pass, self.text_models)

    def _prune_if_due(self) -> None:
        """At intervals, drop the rewrites that are seldom made, and the oldest training rows."""
        now = len(self.history)
        # MAX_SEGMENTS and MAX_ROWS are the most post-edits and training rows that a rebuild uses.
        interval = _PRUNING_INTERVAL if now < MAX_SEGMENTS else _LONG_HISTORY_PRUNING_INTERVAL
        if now % interval != 0:
            return
        self.rewrites.prune(lambda triggers: self.statistics.are_in_use(triggers, now))

        # Keep just enough of the latest blocks for the rows that a rebuild uses.
        rows_from_the_end = np.cumsum([len(block) for block in reversed(self.training_rows)])
        blocks_needed = 1 + np.count_nonzero(rows_from_the_end < MAX_ROWS)
        del self.training_rows[:-blocks_needed]

    # Rebuilding

    @property
    def is_rebuild_due(self) -> bool:
        """Whether the history has grown enough for the next rebuild."""
        return len(self.history) >= self.last_rebuild.next_rebuild_at

    def rebuild(self) -> None:
        """Fit the text models and the probability estimator again, and wait for the result."""
        self.rebuild_result = None  # or the old models and the new would be in memory at once
        run_rebuild = self.make_rebuild_task(in_background=False)
        self.rebuild_result = run_rebuild()

    def prepare_rebuild(self) -> None:
        """Import LightGBM and tokenise the history now, ahead of the next rebuild.

        Both hold the GIL, so in a background rebuild they would delay every other thread.
        """
        load_lightgbm()
        # The rebuild will use only the latest MAX_SEGMENTS post-edits.
        first_needed = max(self.last_rebuild.next_rebuild_at - MAX_SEGMENTS, 0)
        post_edits = self.history[first_needed:]
        if post_edits:
            # The lexicon caches their tokens, so the result is not needed.
            TokenisedPostEdits.from_post_edits(post_edits, self.lexicon)

    def make_rebuild_task(self, in_background: bool) -> RebuildTask:
        """Return the next rebuild as a callable. Its result must be stored in `rebuild_result`.

        With `in_background`, it may run in another thread or process while the learner goes on. It
        then has its own copy of the lexicon, and uses one core.
        """
        training_rows = None
        if self.training_rows:
            training_rows = np.vstack(self.training_rows)[-MAX_ROWS:]
            self.training_rows = [training_rows]  # no later rebuild will use the older rows
        # A post-edit that a later one has revised is left out.
        latest_post_edits = without_revised(self.history)[-MAX_SEGMENTS:]
        tokenised = TokenisedPostEdits.from_post_edits(latest_post_edits, self.lexicon)
        return RebuildTask(
            history_size=len(self.history),
            post_edits=tokenised,
            lexicon=self.lexicon.copy() if in_background else self.lexicon,
            training_rows=training_rows,
            seed=self.seed,
            threads=1 if in_background else 2,
        )

    def fit_job_weights(self) -> None:
        """Fit `job_weights` to the outcomes that `replay_job` has kept.

        They are regularised toward the estimator's own weights, so nothing is done until it has
        been fitted.
        """
        segment_weights = self.last_rebuild.estimator.weights
        if not self.job_rows or segment_weights is None:
            return
        rows = np.vstack(self.job_rows)[-MAX_ROWS:]
        self.job_rows = [rows]
        terms = rows[:, :-1]
        was_made = rows[:, -1] > 0
        # Append a weight of 1 for the last term, which is the trees' output.
        initial_weights = with_tree_weight(segment_weights)
        with single_threaded_blas():
            self.job_weights = fit_logistic_regression(initial_weights, terms, was_made)


def _split_into_batches(segments: Sequence[PostEdit]) -> list[Sequence[PostEdit]]:
    """Return the segments in consecutive groups of at most `_BATCH_SIZE`."""
    return [segments[first : first + _BATCH_SIZE] for first in range(0, len(segments), _BATCH_SIZE)]

"""On-line automatic post-editing: `propose` changes from the post-edits so far, and `learn` from the next.

A proposal passes through four stages:

1. `candidates.py` finds the positions at which a known rewrite applies.
2. `features/` describes each candidate edit by the numbers in `features/table.py`.
3. `probability.py` estimates from those whether the post-editor would make it.
4. `filters.py` and `safeguard.py` rule some out, and `proposals.py` ranks the rest.

Beside them, `memory.py` recalls exact matches. Learning adds each post-edit's rewrites
(`rewrites.py`) and counts its outcomes (`feedback.py`) at once. From time to time, `rebuild.py`
fits the costly parts again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import KnownRewrites
from mttune.corrections.features.describe import Described, describe
from mttune.corrections.features.track_record import Occasions, Reading, TrackRecord
from mttune.corrections.feedback import feedback_on
from mttune.corrections.memory import Memory
from mttune.corrections.outcomes import outcomes_at
from mttune.corrections.probability import LogOdds, refitted, with_trees_weight
from mttune.corrections.proposals import proposed_changes
from mttune.corrections.rebuild import MOST_ROWS, MOST_SEGMENTS, RebuildJob, Rebuilt
from mttune.corrections.records import PostEdit, TextChange, current
from mttune.corrections.rewrites import triggers_made
from mttune.corrections.snapshot import Examples, Snapshot
from mttune.corrections.sources import SourceHistory
from mttune.corrections.tokens import Lexicon, Tokenised
from mttune.corrections.trees import load_lightgbm
from mttune.support.arrays import Bools, Floats
from mttune.support.jit import single_threaded

# For each segment: any exact match, and then the other changes, the best first.
Proposals: TypeAlias = list[list[TextChange]]

_BATCH_SIZE = 100  # segments. Rewrites that have fallen out of use are dropped this often too,
_LATER_PRUNING = 5 * _BATCH_SIZE  # or this often in a long history, where that holds up requests


@dataclass(eq=False)
class Learner:
    """What it proposes depends only on the post-edits so far and their order, not on how they were batched."""

    seed: int = 1
    history: list[PostEdit] = field(default_factory=list)
    lexicon: Lexicon = field(default_factory=Lexicon)
    rewrites: KnownRewrites = field(default_factory=KnownRewrites)
    record: TrackRecord = field(default_factory=TrackRecord)
    memory: Memory = field(default_factory=Memory)
    sources: SourceHistory = field(default_factory=SourceHistory)
    # Blocks of past candidate edits, to refit on: each one's features, and last whether it was made.
    rows: list[NDArray[Any]] = field(default_factory=list)
    # The same for rehearsed jobs, with the terms of the log-odds in place of the features.
    job_rows: list[Floats] = field(default_factory=list)
    job_weights: Floats | None = None
    built: Rebuilt | None = None

    @property
    def rebuilt(self) -> Rebuilt:
        if self.built is None:
            self.built = Rebuilt.empty(self.lexicon)
        return self.built

    @property
    def snapshot(self) -> Snapshot:
        return self.rebuilt.snapshot

    # Proposing

    def propose(self, segments: Sequence[PostEdit], as_job: bool = False) -> Proposals:
        """Return the changes to propose for each segment's output. The learner stays as it is.

        `as_job` is for text that is corrected whole, before any of it is post-edited.
        """
        proposals = []
        for some in _in_batches(segments):
            found = [self.memory.recall(segment) for segment in some]
            with self.lexicon.unchanged():
                batch = self._batch(some, self._usable_sources(some))
                described = self._describe(some, batch)
                if described:
                    was_made = np.zeros(len(described.candidates), bool)
                    self._add_changes(found, described, self._log_odds(described, as_job), was_made)
            proposals += found
        return proposals

    def rehearse(self, job: Sequence[PostEdit]) -> Proposals:
        """Propose for a job whose post-edits are known, and keep its outcomes for `fit_job_weights`."""
        proposals = []
        for some in _in_batches(job):
            found = [self.memory.recall(post_edit) for post_edit in some]
            with self.lexicon.unchanged():
                batch, edited = self._edited_batch(some, self._usable_sources(some))
                described = self._describe(some, batch)
                if described:
                    was_made = outcomes_at(described.candidates, batch.text, edited).made
                    log_odds = self._log_odds(described, as_job=True)
                    self.job_rows.append(np.column_stack([log_odds.terms, was_made]))
                    self._add_changes(found, described, log_odds, was_made)
            proposals += found
        return proposals

    def _usable_sources(self, segments: Sequence[PostEdit]) -> list[str]:
        return [self.sources.usable(segment.source) for segment in segments]

    def _batch(self, segments: Sequence[PostEdit], sources: Sequence[str]) -> Batch:
        raw, source_tokens = self.lexicon.tokenise(
            [segment.output for segment in segments], sources
        )
        return self.snapshot.batch(raw, source_tokens, self.lexicon)

    def _edited_batch(
        self, post_edits: Sequence[PostEdit], sources: Sequence[str]
    ) -> tuple[Batch, Tokenised]:
        """Return the raw output's batch, and the post-edits' tokens."""
        outputs = [edit.output for edit in post_edits]
        edits = [edit.post_edit for edit in post_edits]
        raw, source_tokens, edited = self.lexicon.tokenise(outputs, sources, edits)
        return self.snapshot.batch(raw, source_tokens, self.lexicon), edited

    def _describe(self, segments: Sequence[PostEdit], batch: Batch) -> Described | None:
        """Find the candidate edits in some segments, and describe the promising ones."""
        times = np.full(len(segments), len(self.history))
        candidates = self.rewrites.candidates_in(batch.text, known_by=times)
        return describe(
            Reading(self.record, batch, candidates, Occasions.of(segments, times)), self.snapshot
        )

    def _log_odds(self, described: Described, as_job: bool) -> LogOdds:
        log_odds = self.rebuilt.estimator.log_odds(described.features, described.rows)
        if as_job and self.job_weights is not None:
            return LogOdds(self.job_weights, log_odds.terms)
        return log_odds

    def _add_changes(
        self, found: Proposals, described: Described, log_odds: LogOdds, was_made: Bools
    ) -> None:
        """Add the candidates that pass the filters to their segments' changes in `found`."""
        changes = proposed_changes(
            described, log_odds.probabilities(), was_made, self.rebuilt.safeguard, self.sources
        )
        for segment, change in changes:
            found[segment].append(change)

    # Learning

    def learn(
        self, post_edits: Sequence[PostEdit], *, replay: bool = False, rebuilds: bool = True
    ) -> Proposals:
        """Learn from post-edits, in order. Without `rebuilds`, the caller rebuilds whenever that `is_due`.

        With `replay`, return what would have been proposed for each just before its post-edit came.
        """
        proposals: Proposals = []
        first = 0
        while True:
            if rebuilds and self.is_due:
                self.rebuild()
            if first == len(post_edits):
                return proposals
            some = self._next_to_learn(post_edits, first, rebuilds)
            proposals += self._learn_batch(some, replay)
            self._prune_if_due()
            first += len(some)

    def _next_to_learn(
        self, post_edits: Sequence[PostEdit], first: int, rebuilds: bool
    ) -> Sequence[PostEdit]:
        """Return the post-edits from `first` up to the next pruning, rebuild or revision."""
        room = _BATCH_SIZE - len(self.history) % _BATCH_SIZE
        if rebuilds:
            room = min(room, self.rebuilt.next_size - len(self.history))
        some = post_edits[first : first + room]
        for index in range(1, len(some)):
            if some[index].replaces is not None:
                return some[:index]
        return some

    def _learn_batch(self, post_edits: Sequence[PostEdit], replay: bool) -> Proposals:
        if post_edits[0].replaces is not None:
            self._take_back(post_edits[0].replaces)

        first_number = len(self.history)
        for post_edit in post_edits:
            self.sources.add(post_edit)
        batch, edited = self._edited_batch(post_edits, self.sources.used[first_number:])
        self.lexicon.keep([batch.text, batch.sources, edited])
        made = triggers_made(batch.text, edited, self.lexicon)
        self.rewrites.add(made, first_number)

        # Each segment is described as if it came alone, and then its outcomes are counted.
        times = first_number + np.arange(len(post_edits))
        candidates = self.rewrites.candidates_in(batch.text, known_by=times)
        feedback = feedback_on(candidates, batch, post_edits, edited, made)
        reading = Reading(self.record, batch, candidates, Occasions.of(post_edits, times), feedback)
        described = describe(reading, self.snapshot)

        found = []
        for post_edit in post_edits:
            if replay:
                found.append(self.memory.recall(post_edit))
            self.memory.add(post_edit, self.history)
            self.history.append(post_edit)

        if described:
            was_made = feedback.outcomes.made[described.kept]
            self.rows.append(np.column_stack([described.rows, was_made]).astype(np.float16))
            if replay:
                self._add_changes(
                    found, described, self._log_odds(described, as_job=False), was_made
                )
        return found

    def _take_back(self, number: int) -> None:
        """Subtract from the track record what a post-edit added, since it has been revised."""
        revised = [self.history[number]]
        batch, edited = self._edited_batch(revised, [self.sources.used[number]])
        made = triggers_made(batch.text, edited, self.lexicon)
        candidates = self.rewrites.candidates_in(batch.text, known_by=np.array([number]))
        feedback = feedback_on(candidates, batch, revised, edited, made)._replace(undo=True)
        occasions = Occasions.of(revised, np.array([len(self.history)]))
        # The pass through the record does the subtracting; its features are not needed.
        describe(Reading(self.record, batch, candidates, occasions, feedback), self.snapshot)

    def _prune_if_due(self) -> None:
        """Drop the rewrites that have fallen out of use, and the rows that no rebuild will reach."""
        now = len(self.history)
        interval = _BATCH_SIZE if now < MOST_SEGMENTS else _LATER_PRUNING
        if now % interval:
            return
        self.rewrites.prune(lambda triggers: self.record.in_use(triggers, now))
        rows_from_the_end = np.cumsum([len(block) for block in reversed(self.rows)])
        blocks_needed = 1 + np.count_nonzero(rows_from_the_end < MOST_ROWS)
        del self.rows[:-blocks_needed]

    # Refitting

    @property
    def is_due(self) -> bool:
        """Whether the history has grown enough for a rebuild."""
        return len(self.history) >= self.rebuilt.next_size

    def rebuild(self) -> None:
        """Bring the snapshot, the formula and the trees up to date."""
        self.built = None  # or the old tables and the new would be in memory at once
        self.built = self.rebuilding(apart=False)()

    def prepare_rebuild(self) -> None:
        """Do now the part of the next rebuild that runs in Python, where it would hold up every other thread."""
        load_lightgbm()
        first = max(self.rebuilt.next_size - MOST_SEGMENTS, 0)
        if known := self.history[first:]:
            Examples.of(known, self.lexicon)  # the lexicon keeps their tokens

    def rebuilding(self, apart: bool) -> RebuildJob:
        """Return the job of the next rebuild, whose result belongs in `built`.

        With `apart`, it may run in another thread or process while the learner goes on, and uses one core.
        """
        rows = None
        if self.rows:
            rows = np.vstack(self.rows)[-MOST_ROWS:]
            self.rows = [rows]
        examples = Examples.of(current(self.history)[-MOST_SEGMENTS:], self.lexicon)
        lexicon = self.lexicon.copy() if apart else self.lexicon
        threads = 1 if apart else 2
        return RebuildJob(len(self.history), examples, lexicon, rows, self.seed, threads)

    def fit_job_weights(self) -> None:
        """Fit the weights for whole jobs to how the rehearsed ones went. Within a job, habits fade unseen."""
        weights = self.rebuilt.estimator.weights
        if not self.job_rows or weights is None:
            return
        rows = np.vstack(self.job_rows)[-MOST_ROWS:]
        self.job_rows = [rows]
        with single_threaded():
            self.job_weights = refitted(with_trees_weight(weights), rows[:, :-1], rows[:, -1] > 0)


def _in_batches(segments: Sequence[PostEdit]) -> list[Sequence[PostEdit]]:
    return [segments[first : first + _BATCH_SIZE] for first in range(0, len(segments), _BATCH_SIZE)]

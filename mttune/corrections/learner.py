"""On-line automatic post-editing: `propose` changes from the post-edits so far, and `learn` from the next."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.chance import all_terms, chances_of, load_lightgbm, record_terms, refitted
from mttune.corrections.contexts import Batch, shape_features
from mttune.corrections.draft import changes_at
from mttune.corrections.memory import Memory
from mttune.corrections.outcomes import ERASING, TYPING, keystrokes, outcomes_at
from mttune.corrections.places import NOWHERE, Features, Places, find_places
from mttune.corrections.rebuild import MOST_ROWS, MOST_SEGMENTS, RebuildJob, Rebuilt
from mttune.corrections.records import PostEdit, TextChange, current
from mttune.corrections.rewrites import TRIGGER_TYPE, Triggers, triggers_made
from mttune.corrections.safety import cautions, nonsense, source_agrees
from mttune.corrections.snapshot import Examples, Snapshot
from mttune.corrections.tokens import Lexicon, Tokenised
from mttune.corrections.track_record import Feedback, Occasion, Reading, TrackRecord
from mttune.support.arrays import Bools, Floats, mixed
from mttune.support.jit import single_threaded

# For each segment: any exact match, and then the other changes, the best first.
Proposals: TypeAlias = list[list[TextChange]]

REVISION = 1  # raised whenever the features change, so that stored models are rebuilt from their logs
SEGMENTS_AT_ONCE = 100  # and rewrites that have fallen out of use are dropped this often
_LATER_PRUNING = 5 * SEGMENTS_AT_ONCE  # in a long history, where it holds up requests

_WORTH_DESCRIBING, _WORTH_PROPOSING, _SURE = 0.03, 0.1, 0.85  # chances
_UNDONE = 0.8  # on the record's scale: twice running, with nothing typed in between
_LARGEST_FEATURE = 60_000  # they are kept as 16-bit floats


class _Described(NamedTuple):
    """The places that are worth a closer look."""

    batch: Batch
    places: Places
    features: Features
    rows: NDArray[Any]  # the same, as (places, features)
    made: Bools  # all False where the post-edits are not known


@dataclass(eq=False)
class Learner:
    """What it proposes depends only on the post-edits so far and their order, not on how they were batched."""

    seed: int = 1
    history: list[PostEdit] = field(default_factory=list)
    lexicon: Lexicon = field(default_factory=Lexicon)
    record: TrackRecord = field(default_factory=TrackRecord)
    memory: Memory = field(default_factory=Memory)
    # Those that were in use when they were last gone over, and those that were made since.
    triggers: list[Triggers] = field(default_factory=lambda: [np.zeros(0, TRIGGER_TYPE)] * 2)
    feature_names: list[str] = field(default_factory=list)
    rows: list[NDArray[Any]] = field(default_factory=list)  # of past places: the features, and whether it was made
    job_rows: list[Floats] = field(default_factory=list)  # the same for whole jobs: terms, the trees' sum, and made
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

    def propose(self, segments: Sequence[PostEdit], as_job: bool = False, *, rehearse: bool = False) -> Proposals:
        """`as_job` is for text that is corrected whole, before any of it is post-edited.

        It changes nothing, unless it is to `rehearse` a job whose post-edits are known, and so learn how jobs go.
        """
        proposals = [self.memory.recall(each.source, each.output, each.post_edit) for each in segments]
        for first in range(0, len(segments), SEGMENTS_AT_ONCE):
            with self.lexicon.unchanged():
                described = self._describe(segments[first : first + SEGMENTS_AT_ONCE], is_edited=rehearse)
                if described:
                    weights, terms = self._terms(described)
                    if rehearse:
                        self.job_rows.append(np.column_stack([terms, described.made]))
                    weights = self.job_weights if as_job and self.job_weights is not None else weights
                    for segment, change in self._changes(described, weights, terms):
                        proposals[first + segment].append(change)
        return proposals

    def rehearse(self, job: Sequence[PostEdit]) -> Proposals:
        return self.propose(job, as_job=True, rehearse=True)

    @property
    def is_due(self) -> bool:
        return len(self.history) >= self.rebuilt.next_size

    def learn(self, post_edits: Sequence[PostEdit], *, replay: bool = False, rebuilds: bool = True) -> Proposals:
        """With `replay`, it returns what would have been proposed for each segment, just before its post-edit came."""
        proposals: Proposals = []
        while (first := len(proposals)) < len(post_edits):
            if rebuilds and self.is_due:
                self.rebuild()
            room = SEGMENTS_AT_ONCE - len(self.history) % SEGMENTS_AT_ONCE
            room = min(room, self.rebuilt.next_size - len(self.history)) if rebuilds else room
            some = post_edits[first : first + room]
            some = some[: next((n for n, each in enumerate(some) if n and each.replaces is not None), None)]
            if (revised := some[0].replaces) is not None:
                self._describe([self.history[revised]], is_edited=True, learns=True, undoes=revised)
            described = self._describe(some, is_edited=True, learns=True)
            for each in some:
                proposals.append(self.memory.recall(each.source, each.output, each.post_edit) if replay else [])
                self.memory.add(each, self.history)
                self.history.append(each)
            if described:
                self.rows.append(np.column_stack([described.rows, described.made]).astype(np.float16))
                for segment, change in self._changes(described, *self._terms(described)) if replay else ():
                    proposals[first + segment].append(change)
            if len(self.history) % (SEGMENTS_AT_ONCE if len(self.history) < MOST_SEGMENTS else _LATER_PRUNING) == 0:
                merged = _distinct(np.concatenate(self.triggers))
                self.triggers = [merged[self.record.in_use(merged, len(self.history))], merged[:0]]
                in_reach = np.cumsum([len(each) for each in reversed(self.rows)]) < MOST_ROWS
                del self.rows[: -1 - np.count_nonzero(in_reach)]
        if rebuilds and self.is_due:
            self.rebuild()
        return proposals

    def rebuild(self) -> None:
        """Bring the snapshot, the formula and the trees up to date."""
        self.built = None  # or the old tables and the new would be in memory at once
        self.built = self.rebuilding(apart=False)()

    def prepare_rebuild(self) -> None:
        """Do now the part of the next rebuild that runs in Python, where it would hold up every other thread."""
        load_lightgbm()
        if known := self.history[max(self.rebuilt.next_size - MOST_SEGMENTS, 0) :]:
            self.lexicon.recall([(each.output, each.source, each.post_edit) for each in known])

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
        return RebuildJob(len(self.history), examples, lexicon, rows, self.feature_names, self.seed, threads)

    def fit_job_weights(self) -> None:
        """Fit the chances for a whole job to how the rehearsed ones went. Habits fade, and editors change."""
        if self.job_rows and self.rebuilt.weights is not None:
            self.job_rows = [rows := np.vstack(self.job_rows)[-MOST_ROWS:]]
            with single_threaded():
                self.job_weights = refitted(np.append(self.rebuilt.weights, 1), rows[:, :-1], rows[:, -1] > 0)

    def _describe(
        self, segments: Sequence[PostEdit], *, is_edited: bool, learns: bool = False, undoes: int | None = None
    ) -> _Described | None:
        sources = [segment.source for segment in segments]
        outputs = [segment.output for segment in segments]
        edits = [segment.post_edit for segment in segments]
        docs = [segment.doc for segment in segments]
        editors = [segment.editor for segment in segments]
        raw, originals, *edited = self.lexicon.tokenise(outputs, sources, *[edits] * is_edited)
        times = len(self.history) + learns * np.arange(len(segments))
        if learns:
            made = triggers_made(raw, edited[0], self.lexicon)
            alone = mixed(made["born"], made["number"])[made["is_alone"] > 0]
        if learns and undoes is None:
            self.lexicon.keep([raw, originals, *edited])
            made["born"] += len(self.history)
            self.triggers[1] = _distinct(np.concatenate([self.triggers[1], made]))
        places = find_places(raw, *self.triggers)
        places = places.at(places.rewrites["born"] <= (times[places.segments] if undoes is None else undoes))
        batch, feedback, labels = self.snapshot.batch(raw, originals, self.lexicon), None, np.zeros(len(places), bool)
        if is_edited:
            labels = (outcomes := outcomes_at(places, raw, edited[0])).made
        if learns:
            is_alone = outcomes.made & np.isin(mixed(places.segments, places.rewrites["number"]), alone)
            feedback = Feedback(edited[0], outcomes, is_alone, self._served(places, raw, segments), undoes is not None)
        names = (np.array([zlib.crc32(each.encode(errors="replace")) for each in side]) for side in (docs, editors))
        reading = Reading(self.record, places, batch, Occasion(times, *names), feedback)
        features = reading.features() | shape_features(places, batch)
        promise = chances_of(record_terms(features))
        is_known = (features["made"] > 0) & (places.rewrites["born"] < times[places.segments])
        is_promising = (promise >= _WORTH_DESCRIBING) | (features["best context"] >= _WORTH_PROPOSING)
        kept = np.flatnonzero(is_known & is_promising & (features.pop("undone") < _UNDONE))
        features = {name: each[kept] for name, each in features.items()}
        features |= reading.source_cues(kept, features["made"])
        if not len(kept):
            return None
        places = places.at(kept)
        features |= self.snapshot.features(places, batch) | {"keystrokes": keystrokes(places, raw)}
        columns = np.array(list(features.values()), np.float32).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
        columns = columns.astype(np.float16).astype(np.float32)
        self.feature_names = list(features) if learns else self.feature_names
        return _Described(batch, places, dict(zip(features, columns, strict=True)), columns.T, labels[kept])

    def _served(self, places: Places, raw: Tokenised, segments: Sequence[PostEdit]) -> Bools:
        if all(each.served in ("", each.output) for each in segments):
            return np.zeros(len(places), bool)
        with self.lexicon.unchanged():
            sides = raw.texts, [""] * len(segments), [each.served or each.output for each in segments]
            return outcomes_at(places, raw, self.lexicon.tokenise(*sides)[2]).made

    def _terms(self, described: _Described) -> tuple[Floats, Floats]:
        """The weights for one segment at a time, and the terms. The last is the trees' correction."""
        (start, terms), weights, trees = all_terms(described.features), self.rebuilt.weights, self.rebuilt.trees
        correction = trees.predict(described.rows) if trees else np.zeros(len(terms))
        return np.append(start if weights is None else weights, 1), np.column_stack([terms, correction])

    def _changes(self, described: _Described, weights: Floats, terms: Floats) -> list[tuple[int, TextChange]]:
        batch, places, features, _, was_made = described
        chances = chances_of(zip(weights, terms.T, strict=True))
        # A wrong change costs its undoing, unless the post-editor would have changed those words anyway.
        undoing = np.maximum(TYPING * features["old length"], ERASING * features["new length"])
        undoing = undoing + ERASING * (places.targets != NOWHERE)
        gains = (chances * features["keystrokes"] - (1 - chances) * features["share left"] * undoing) / TYPING
        is_paired = self.lexicon["is_paired"][np.hstack([places.old, places.new])].any(axis=1)
        is_likely = (chances >= _WORTH_PROPOSING) & ((gains > 0) | (chances >= _SURE))
        may_be_partner = is_paired & np.isin(places.segments, places.segments[is_paired & is_likely])
        rows = np.flatnonzero(is_likely | may_be_partner)
        rows = rows[np.argsort(-gains[rows], kind="stable")]
        some, places = {name: each[rows] for name, each in features.items()}, places.at(rows)
        tried = np.maximum(some["tried"], some["made"])
        is_safe = self.rebuilt.safeguard.allows(places, batch, tried, some["made"], source_agrees(some))
        is_linked, is_grammar = cautions(places, batch, some)
        figures = gains[rows], chances[rows], tried.astype(int), some["made"].astype(int)
        flags = (is_sure := chances[rows] >= _SURE), is_linked & ~is_sure, is_grammar, was_made[rows]
        is_safe &= ~np.any(list(nonsense(places, batch, some).values()), axis=0)
        names = "gain", "chance", "tried", "made", "is_sure", "is_linked", "is_grammar", "was_made"
        columns = {name: column[is_safe].tolist() for name, column in zip(names, (*figures, *flags), strict=True)}
        return list(changes_at(places.at(is_safe), batch, **columns))


def _distinct(triggers: Triggers) -> Triggers:
    """In order of their patterns, each as it was first made."""
    triggers = triggers[np.lexsort([triggers[name] for name in ("born", "offset", "number", "pattern")])]
    keys = mixed(triggers["pattern"], triggers["number"], triggers["offset"])
    return np.asarray(triggers[np.diff(keys, prepend=0) != 0])

"""The corrections stage, after whatever came before it: replay the post-edits, and set it on that."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from mttune.corpus.checks.output import look_unrelated
from mttune.corpus.params_file import CORRECTIONS_PREFIX
from mttune.corpus.text import normalised
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Draft, Settings
from mttune.corrections.features.table import REVISION
from mttune.corrections.learner import Learner
from mttune.corrections.model import Model, drafted, has_habit_of_spacing
from mttune.corrections.policy import LIVE, Live, Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.replay import replay
from mttune.corrections.terms import recurring_terms
from mttune.pipeline.config.post_edits import as_post_edits, in_time_order
from mttune.pipeline.folder import RunFolder
from mttune.search.storage import Studies
from mttune.support.arrays import Bools, Ints, number_labels
from mttune.support.files import text_digest
from mttune.tuner.methods.correction_settings import GRID, NO_CHANGES, SettingChoice
from mttune.tuner.methods.corrections_result import LearnedCorrections
from mttune.tuner.run.adaptation import replayed
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import REPLAY, Handover, Outputs
from mttune.tuner.run.result import CurvePoint, Replayed
from mttune.tuner.run.stage import Trials
from mttune.tuner.task import Dataset, Task
from mttune.validation.units import FEWEST_SEGMENTS

_WARMING_UP = 0.35  # the share of the post-edits that is only learned from: the first jobs have too little to go by
_SETTINGS_FOR_A_SLOW_METRIC = 2
# A job is a point on the learning curve if it has a tenth as many segments as came before it,
# but at least the first of these. The second is always enough.
_FEWEST_FOR_A_POINT = 20
_ENOUGH_FOR_A_POINT = 300
_UNRELATED = "The post-edits do not resemble the output on their own lines, so nothing was learned; are the lines in step?"
_DRIFTED = (
    "Corrections gain on the post-edits as a whole, but make the latest clearly worse. Those were edited differently;"
    " adapt again on just the part that is like your future work."
)
_STILL_REJECTED = "A test set rejected these corrections, and the post-edits that have come since do not yet show a clear gain."


@dataclass(frozen=True)
class Rejection:
    """A test set's earlier rejection of a run's corrections. Only later post-edits can overturn it."""

    post_edits: Collection[PostEdit]  # those that the run held then
    is_overturned: bool


class _Replay:
    """The post-edits, each corrected with only what came before it. Rows are the tuning set's."""

    def __init__(self, task: Task, post_edits: list[PostEdit], constraints: Constraints) -> None:
        self._task = task
        self._post_edits = post_edits
        self._constraints = constraints
        self._uncorrected = [
            Draft(edit.output, edit.source, constraints).text for edit in post_edits
        ]
        self._draft = cache(self._make_draft)

        self.order = in_time_order(post_edits)
        self._turns = np.argsort(self.order)  # each row's place in that order
        self.learner = Learner(task.seed)
        self.proposals = replay(self.learner, [post_edits[row] for row in self.order])

        # Of a very long job, only the end is corrected as a job.
        turns = np.array(list(self.proposals.by_job))
        job_starts = self.proposals.job_starts
        self.rows_by_job = self.order[turns]
        self._jobs = [
            self.order[job] for job in np.split(turns, np.searchsorted(turns, job_starts[1:]))
        ]
        warm_up = max(first for first in job_starts if first <= _WARMING_UP * len(self.order))
        self.judged_rows = self.order[turns[turns >= (warm_up or len(self._jobs[0]))]]

    def drafts(self, settings: Settings, rows: Ints, by_job: bool = True) -> dict[int, Draft]:
        return {row: self._draft(row, settings, by_job) for row in rows.tolist()}

    def drafts_with(self, settings: Mapping[int, Settings]) -> dict[int, Draft]:
        """Return the job-by-job drafts of some rows, each under a setting of its own."""
        return {row: self._draft(row, own, True) for row, own in settings.items()}

    def evidence(self, rows: Ints, settings: Settings) -> Evidence:
        data = self._task.tune
        outputs = _outputs(data, REPLAY, self._uncorrected, self.drafts(settings, rows))
        return Evidence(data, outputs, self._task.seed)

    def is_new(self, rows: Ints) -> Bools:
        """Return whether each row's source comes for the first time."""
        sources = number_labels(edit.source or edit.output for edit in self.learner.history)
        first_turns = np.unique(sources, return_index=True)[1]
        return np.isin(self._turns[rows], first_turns)

    def turns_until_last_of(self, post_edits: Collection[PostEdit]) -> int:
        """Return how many turns of the work it takes to reach the last of these post-edits."""
        turns = [turn for turn, edit in enumerate(self.learner.history, 1) if edit in post_edits]
        return max(turns, default=0)

    def gains_clearly_after(self, turns: int, settings: Settings) -> bool:
        """Return whether a setting gives a significant gain on the new sources after the first `turns`."""
        rows = self.judged_rows[self._turns[self.judged_rows] >= turns]
        rows = rows[self.is_new(rows)]
        return (
            len(rows) >= FEWEST_SEGMENTS
            and self.evidence(rows, settings).change.outcome == "better"
        )

    def summary(self, drafts: Mapping[int, Draft]) -> Replayed:
        rows = np.array(list(drafts))
        return replayed(self._task.tune, list(drafts.values()), rows, self.is_new(rows))

    def learning_curve(self, settings: Settings) -> list[CurvePoint]:
        """Return the score of each job that is large enough, before and after correcting."""
        curve = []
        for learned_from, job in zip(self.proposals.job_starts, self._jobs, strict=True):
            fewest = max(_FEWEST_FOR_A_POINT, min(learned_from / 10, _ENOUGH_FOR_A_POINT))
            if learned_from and len(job) >= fewest:
                change = self.evidence(job, settings).watched(self._task.tune.metric)
                curve.append(CurvePoint(learned_from, change.start, change.tuned))
        return curve

    def _make_draft(self, row: int, settings: Settings, by_job: bool) -> Draft:
        turn = self._turns[row]
        changes = self.proposals.by_segment[turn]
        if by_job:
            changes = self.proposals.by_job.get(turn, changes)
        return drafted(self._post_edits[row], changes, settings, self._constraints)


def learn_corrections(
    task: Task,
    earlier: Handover,
    moved: bool,
    constraints: Constraints,
    studies: Studies,
    folder: RunFolder,
    logged: list[PostEdit] | None = None,
    rejection: Rejection | None = None,
) -> LearnedCorrections:
    """Learn to correct the `earlier` stage's output, and return the text that results.

    `moved` says whether that stage left its baseline. Where it held text out, that output is used.
    `logged` is the tuning text as the run's log has it, with what was served.
    """
    data = task.tune
    held_before = earlier.held_out if moved else None
    outputs = list(earlier.tune.tuned)
    if held_before:
        for segment, text in zip(held_before.segments, held_before.tuned, strict=True):
            outputs[segment] = text
    post_edits = logged or as_post_edits(data.corpus, outputs)
    history = _Replay(task, post_edits, constraints)
    judged = history.judged_rows

    is_unrelated = look_unrelated(outputs, [edit.post_edit for edit in post_edits])
    grid: Sequence[Settings] = GRID[:_SETTINGS_FOR_A_SLOW_METRIC] if task.metric.is_slow else GRID
    if is_unrelated or len(judged) < FEWEST_SEGMENTS:
        grid = ()
    searched = judged if grid else history.order
    choice = SettingChoice(task, grid, searched, partial(history.evidence, searched))
    study = f"replay-{text_digest(map(repr, [REVISION, constraints, *history.learner.history]))}"
    search = choice.search(studies, study, folder)
    settings = choice.choose()

    caveats = [_UNRELATED] if is_unrelated else []
    rejected_at = None
    overturned = False
    if rejection:
        rejected_at = history.turns_until_last_of(rejection.post_edits)
        overturned = rejection.is_overturned or history.gains_clearly_after(rejected_at, settings)
    if rejection and not overturned:
        settings = NO_CHANGES
        caveats.append(_STILL_REJECTED)
    elif not settings.passes and choice.has_drifted():
        caveats.append(_DRIFTED)

    # The rows that chose the setting would flatter it, so each gets the one that the others choose.
    fair_settings = dict.fromkeys(judged.tolist(), settings)
    if settings.passes:
        fair_settings = dict(
            zip(judged.tolist(), choice.choose_without_each_stretch(task.search.folds), strict=True)
        )

    replays = []
    live = Live.OFF if caveats else Live.READY
    if grid:
        by_segment = history.summary(history.drafts(LIVE, judged, by_job=False))
        replays = [history.summary(history.drafts_with(fair_settings)), by_segment]
        if task.metric.sign * (by_segment.tuned - by_segment.start) < 0:
            live = Live.OFF

    follows_spacing = has_habit_of_spacing(chain.from_iterable(history.proposals.by_job.values()))
    policy = Policy(
        settings,
        live,
        follows_spacing,
        judged=len(post_edits),
        rejected_at=rejected_at,
        overturned=overturned,
    )
    model = Model(history.learner, policy, constraints)
    drafts = {"tune": history.drafts(settings, data.everything)}

    test = None
    if task.test and earlier.test:
        raw = (earlier.written_test or earlier.test).tuned
        drafts["test"] = dict(enumerate(model.correct(raw, task.test.corpus.sources)))
        test = _outputs(task.test, "test", earlier.test.start, drafts["test"])

    held_out = None
    if task.holds_out_tuning_text and (held_before or (len(judged) and not moved)):
        basis = held_before.basis if held_before else REPLAY
        rows = np.intersect1d(held_before.segments if held_before else judged, history.rows_by_job)
        drafts[basis] = history.drafts_with(
            {row: fair_settings.get(row, settings) for row in rows.tolist()}
        )
        held_out = replace(
            _outputs(data, basis, earlier.tune.start, drafts[basis]), is_new=history.is_new(rows)
        )

    curve = []
    terms = []
    if settings.passes:
        terms = recurring_terms(model, chain.from_iterable(history.proposals.by_segment))
        curve = history.learning_curve(settings)

    tune = _outputs(data, "tune", earlier.tune.start, drafts["tune"])
    return LearnedCorrections(
        outputs=Handover(tune, test, held_out, written_test=earlier.written_test),
        start=_as_params(NO_CHANGES),
        params=_as_params(settings),
        trials=Trials(search.finished()),
        caveats=caveats,
        model=model,
        drafts=drafts,
        curve=curve,
        terms=terms,
        replays=replays,
    )


def _outputs(
    data: Dataset, basis: str, start: Sequence[str], drafts: Mapping[int, Draft]
) -> Outputs:
    """Return the drafts' text, beside the baseline's for the same segments."""
    texts = [
        draft.text if data.corpus.raw_text else normalised(draft.text) for draft in drafts.values()
    ]
    return Outputs(basis, np.array(list(drafts)), [start[segment] for segment in drafts], texts)


def _as_params(settings: Settings) -> dict[str, Any]:
    return {CORRECTIONS_PREFIX + name: value for name, value in asdict(settings).items()}

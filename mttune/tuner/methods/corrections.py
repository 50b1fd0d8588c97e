"""The corrections stage: learning automatic post-editing on top of the previous stage's output.

The post-edits are replayed in order of time, with each segment corrected from the earlier ones
only (`post_edit_replay.py`). The thresholds of the corrections, their `CorrectionSettings`, are
chosen on that replay (`correction_settings.py`). A `Draft` is one corrected segment.

The chosen settings are for correcting whole jobs. `LIVE_SETTINGS` are for use where each
post-edit comes back before the next segment, and the model's `Policy` says if they may be used.

A setting's `passes` is 1 if it makes learned changes, and 0 if not. The replay's scored rows are
those after its warm-up. A basis, such as `TEST`, says which text some outputs are of. A caveat is a
sentence for the user on what weakens the result.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mttune.corpus.checks.output import look_unrelated
from mttune.corpus.params_file import CORRECTIONS_PREFIX
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import CorrectionSettings
from mttune.corrections.features.table import REVISION
from mttune.corrections.model import CorrectionModel, editors_correct_spacing
from mttune.corrections.policy import LIVE_SETTINGS, LiveScope, Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.terms import recurring_terms
from mttune.pipeline.config.post_edits import as_post_edits
from mttune.pipeline.folder import RunFolder
from mttune.search.studies import Studies
from mttune.support.files import text_digest
from mttune.tuner.methods.correction_settings import GRID, NO_CHANGES, ThresholdSelector
from mttune.tuner.methods.corrections_result import LearnedCorrections
from mttune.tuner.methods.post_edit_replay import PostEditReplay, drafts_as_outputs
from mttune.tuner.run.outputs import REPLAY, TEST, TUNE, OutputPair, StageOutputs
from mttune.tuner.run.result import ReplaySummary
from mttune.tuner.run.stage import Trials
from mttune.tuner.task import Task
from mttune.validation.units import MIN_SEGMENTS

_SETTINGS_FOR_A_SLOW_METRIC = 2  # how many of the grid's settings are tried with such a metric

_UNRELATED = (
    "The post-edits do not resemble the output on their own lines, so nothing was learned; are the"
    " lines aligned?"
)
_DRIFTED = (
    "Corrections gain on the post-edits as a whole, but make the latest clearly worse. Those were"
    " edited differently; adapt again on just the part that is like your future work."
)
_STILL_REJECTED = (
    "A test set rejected these corrections, and the post-edits that have come since do not yet show"
    " a clear gain."
)


@dataclass(frozen=True)
class Rejection:
    """A test set's earlier rejection of the corrections. Only later post-edits can overturn it."""

    post_edits: Collection[PostEdit]  # those that the run held then
    is_overturned: bool


@dataclass(frozen=True)
class _ChosenSettings:
    """The settings that the replay supports, and what was found while choosing them."""

    settings: CorrectionSettings
    # For each scored row, the setting that is chosen without its fold. Scoring a row under
    # `settings` would be biased, since that row helped to choose them.
    out_of_fold: dict[int, CorrectionSettings]
    trials: Trials
    has_searched: bool  # False if the post-edits were too few, or were unrelated to the output
    caveats: list[str]  # reasons why no learned change is made
    rejected_at: int | None  # how many post-edits came before any earlier rejection
    is_overturned: bool  # whether the later post-edits have overturned that rejection


def learn_corrections(
    task: Task,
    previous: StageOutputs,
    previous_differs: bool,
    terminology: Constraints,
    studies: Studies,
    folder: RunFolder,
    logged_post_edits: list[PostEdit] | None = None,
    rejection: Rejection | None = None,
) -> LearnedCorrections:
    """Learn to correct the `previous` stage's output, and return the model and the corrected text.

    `previous_differs` says whether that stage changed its baseline. `terminology` holds the user's
    forced and forbidden terms. `learn` passes the last two arguments: the tuning set as the run's
    log has it, which includes the text that each editor was shown, and any earlier rejection by a
    test set.
    """
    data = task.tune
    previous_held_out = previous.held_out if previous_differs else None
    raw_outputs = _outputs_to_correct(previous.tune, previous_held_out)
    post_edits = logged_post_edits or as_post_edits(data.corpus, raw_outputs)

    replay = PostEditReplay(task, post_edits, terminology)
    is_unrelated = look_unrelated(raw_outputs, [edit.post_edit for edit in post_edits])
    # The study is named after all that its trials depend on, so other inputs get a new study.
    # `REVISION` is the version of the model's features, and the history is all the post-edits.
    study_inputs = [REVISION, terminology, *replay.learner.history]
    study_name = f"replay-{text_digest(map(repr, study_inputs))}"
    chosen = _choose_settings(task, replay, is_unrelated, rejection, studies, study_name, folder)
    settings = chosen.settings

    summaries = []
    if chosen.has_searched:
        by_segment = replay.summarise(
            replay.drafts(LIVE_SETTINGS, replay.scored_rows, by_job=False)
        )
        by_job = replay.summarise(replay.drafts_with(chosen.out_of_fold))
        summaries = [by_job, by_segment]
    model = CorrectionModel(
        replay.learner, _build_policy(task, replay, chosen, summaries), terminology
    )

    drafts = {TUNE: replay.drafts(settings, data.all_rows)}
    test = None
    if task.test and previous.test:
        # Correct the text as its file has it, so that the result is what `apply` would write.
        raw_test = (previous.written_test or previous.test).tuned
        drafts[TEST] = dict(enumerate(model.correct(raw_test, task.test.corpus.sources)))
        test = drafts_as_outputs(task.test, TEST, previous.test.baseline, drafts[TEST])

    # The replay alone is held out only if the previous stage was not tuned on the same text.
    replay_is_held_out = len(replay.scored_rows) > 0 and not previous_differs
    held_out = None
    if task.holds_out_tuning_text and (previous_held_out or replay_is_held_out):
        basis = previous_held_out.basis if previous_held_out else REPLAY
        rows = previous_held_out.segments if previous_held_out else replay.scored_rows
        # Of a very long job, only the last segments were corrected as part of a job.
        rows = np.intersect1d(rows, replay.rows_with_job_proposals)
        settings_by_row = {row: chosen.out_of_fold.get(row, settings) for row in rows.tolist()}
        drafts[basis] = replay.drafts_with(settings_by_row)
        held_out = drafts_as_outputs(data, basis, previous.tune.baseline, drafts[basis])
        chosen_among = previous_held_out.chosen_among if previous_held_out else 1
        held_out = replace(held_out, is_new=replay.is_new(rows), chosen_among=chosen_among)

    curve = []
    terms = []
    if settings.passes:  # learned changes are made
        terms = recurring_terms(model, replay.segment_proposals())
        curve = replay.learning_curve(settings)

    tune = drafts_as_outputs(data, TUNE, previous.tune.baseline, drafts[TUNE])
    return LearnedCorrections(
        outputs=StageOutputs(tune, test, held_out, written_test=previous.written_test),
        baseline_params=_as_params(NO_CHANGES),
        params=_as_params(settings),
        trials=chosen.trials,
        caveats=chosen.caveats,
        model=model,
        drafts=drafts,
        curve=curve,
        terms=terms,
        replays=summaries,
    )


def _outputs_to_correct(tune: OutputPair, held_out: OutputPair | None) -> list[str]:
    """Return a stage's tuned output for the tuning set, with its held-out output where it has any.

    Held-out output is more like what that stage will produce for new text.
    """
    outputs = list(tune.tuned)
    if held_out:
        for segment, text in zip(held_out.segments, held_out.tuned, strict=True):
            outputs[segment] = text
    return outputs


def _choose_settings(
    task: Task,
    replay: PostEditReplay,
    is_unrelated: bool,
    rejection: Rejection | None,
    studies: Studies,
    study_name: str,
    folder: RunFolder,
) -> _ChosenSettings:
    """Choose the thresholds on a replay. They make no change while an earlier rejection stands.

    `is_unrelated` means that the post-edits do not resemble the output, so no setting is tried.
    """
    grid: Sequence[CorrectionSettings] = GRID
    rows = replay.scored_rows
    if is_unrelated or len(rows) < MIN_SEGMENTS:
        grid = ()
        rows = replay.rows_in_order  # the baseline's trial still needs text to be scored on
    elif task.metric.is_slow:
        grid = GRID[:_SETTINGS_FOR_A_SLOW_METRIC]
    selector = ThresholdSelector(task, grid, rows, partial(replay.score, rows))
    search = selector.record_trials(studies, study_name, folder)
    settings = selector.choose()

    rejected_at = None
    is_overturned = False
    if rejection:
        rejected_at = replay.position_after(rejection.post_edits)
        is_overturned = rejection.is_overturned or replay.gains_significantly_from(
            rejected_at, settings
        )

    caveats = [_UNRELATED] if is_unrelated else []
    if rejection and not is_overturned:
        settings = NO_CHANGES
        caveats.append(_STILL_REJECTED)
    elif not settings.passes and selector.has_drifted():
        caveats.append(_DRIFTED)

    scored_rows = replay.scored_rows.tolist()
    if settings.passes:
        fold_settings = selector.choose_out_of_fold(task.search.folds)
        out_of_fold = dict(zip(scored_rows, fold_settings, strict=True))
    else:
        out_of_fold = dict.fromkeys(scored_rows, settings)

    return _ChosenSettings(
        settings=settings,
        out_of_fold=out_of_fold,
        trials=Trials(search.finished()),
        has_searched=bool(grid),
        caveats=caveats,
        rejected_at=rejected_at,
        is_overturned=is_overturned,
    )


def _build_policy(
    task: Task, replay: PostEditReplay, chosen: _ChosenSettings, summaries: list[ReplaySummary]
) -> Policy:
    """Return the policy that says which learned changes the model makes.

    The live settings are withheld if there is any caveat, or if they lost segment by segment.
    Otherwise they are `READY`: in use as soon as a post-edit is fed back. `summaries` are those of
    the job-by-job and the segment-by-segment replay, or none. Their `start` is the raw score.
    """
    live = LiveScope.OFF if chosen.caveats else LiveScope.READY
    if summaries:
        _, by_segment = summaries
        if task.metric.sign * (by_segment.tuned - by_segment.start) < 0:
            live = LiveScope.OFF
    return Policy(
        settings=chosen.settings,
        live=live,
        # The metrics do not see spacing, so it is corrected if the editors made most such changes.
        follows_spacing=editors_correct_spacing(replay.job_proposals()),
        judged=len(replay.rows_in_order),  # how many post-edits the verdict rests on
        rejected_at=chosen.rejected_at,
        overturned=chosen.is_overturned,
    )


def _as_params(settings: CorrectionSettings) -> dict[str, Any]:
    """Return the settings as parameters of the run, prefixed to keep them from the system's."""
    return {CORRECTIONS_PREFIX + name: value for name, value in asdict(settings).items()}

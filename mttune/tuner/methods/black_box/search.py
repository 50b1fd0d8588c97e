"""The trials of a black-box search, which sees nothing of a system but its translations.

Each trial decodes the searched rows, which are the tuning set less any validation split, with one
setting. Trial 0 is the baseline. The other settings come from a grid, from one of Optuna's
samplers, or from the surrogate sampler, whose trials are cheap probes and occasional best guesses.

With pruning, a trial decodes growing slices of the text. It stops once it is clearly behind the
leader, which is the best complete trial that meets the constraints (the config's guards).

A probe is decoded on one slice only. A best guess is the setting that the surrogate's model
predicts to be best. The default constraints limit the harm to the second metric and the length. A
metered system is a paid service, and the cap is the user's limit on its requests and tokens.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from optuna.trial import FrozenTrial

from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.folder import RunFolder
from mttune.search.labels import ChoiceLabels
from mttune.search.loop import Search, check_most_trials_ran
from mttune.search.plan import TrialOutcome
from mttune.search.samplers import SURROGATE, default_sampler
from mttune.search.studies import Studies
from mttune.support.arrays import Floats, Ints, label_ids
from mttune.support.messages import join_words, notice, pluralise
from mttune.tuner.methods.black_box.constraint_penalties import ConstraintPenalties
from mttune.tuner.methods.black_box.earlier_trials import carry_over_trials
from mttune.tuner.methods.black_box.evaluator import Evaluator
from mttune.tuner.methods.black_box.final_selection import FinalSelection
from mttune.tuner.methods.black_box.result import TunedSettings
from mttune.tuner.methods.black_box.slices import Slices
from mttune.tuner.methods.black_box.surrogate_sampler import (
    BEST_GUESS,
    PROBE_SHARE,
    SurrogateSampler,
)
from mttune.tuner.methods.spending import CorpusRows, Estimate, UsageBudget
from mttune.tuner.run.stage import MAIN_STUDY
from mttune.tuner.task import Task
from mttune.validation.minimum_gain import Gain
from mttune.validation.units import Units

BLACK_BOX = "black-box"  # this method's name as an optimizer
DEFAULT_TRIALS = 50

_PRUNING_SHARES = (1 / 8, 1 / 4, 1 / 2, 3 / 4)  # of the text, after which a trial may be pruned
_PRUNING_STANDARD_ERRORS = 1.0  # it is pruned when it trails the leader by this many
# The surrogate is the default sampler only within these limits.
_SURROGATE_MIN_UNITS = 100  # segments, or documents for a system that needs them whole
_SURROGATE_MAX_PARAMETERS = 30


def study_name(labels: ChoiceLabels) -> str:
    """Return the name of a black-box search's study.

    Booleans that clash with numbers are searched under labels. An older study without those labels
    has lost such choices, so the study then gets another name.
    """
    return f"{MAIN_STUDY}-labelled" if labels.names else MAIN_STUDY


class BlackBoxSearch:
    """Runs the trials of one black-box search, in several threads if there are several workers."""

    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task = task
        self._decoder = decoder
        self._evaluator = Evaluator(task, parameters, decoder)
        self._searched_rows = self._evaluator.searched_rows
        self._total_trials = task.search.trials or DEFAULT_TRIALS

        units = Units.each_row(len(self._searched_rows))
        if decoder.needs_documents:
            docs = task.tune.corpus.docs or [""] * len(task.tune.corpus)
            units = Units("document", label_ids(docs)).of_rows(self._searched_rows)
        self._slices = Slices(units, task.seed)

        self._surrogate: SurrogateSampler | None = None
        self._checked_guesses: set[int] = set()  # trials that the penalties were updated for
        self._leader_statistics: Floats | None = None  # the metric's, for each searched row
        self._leader_lock = threading.Lock()

    def estimate(self, finished: Sequence[FrozenTrial] = ()) -> Estimate:
        """Return the most decoding that the search can still take, after these finished trials."""
        # The budget's estimate always includes the baseline's trial. In its list of further
        # settings, None stands for one that a sampler has yet to choose.
        remaining = max(self._total_trials - max(len(finished), 1), 0)
        grid = self._evaluator.grid
        if grid is None:
            return self._budget.estimate([None] * remaining)
        tried = [trial.params for trial in finished]
        untried = [self._evaluator.to_values(setting) for setting in grid if setting not in tried]
        return self._budget.estimate(untried[:remaining])

    def run(self, studies: Studies, folder: RunFolder) -> TunedSettings:
        """Run the trials that the study still lacks, and pick the winner among them all."""
        self._evaluator.check_cached_usage()
        folder.record_adaptation(self._evaluator.is_adaptive)
        search = self._open_study(studies, folder)
        if not (self._task.only_chooses and search.finished()):
            self._run_trials(search)
        result = FinalSelection(self._evaluator, self._budget, search).select()
        return self._with_service_usage(result)

    def _run_trials(self, search: Search) -> None:
        """Run trials until a budget ends. Raise SystemFailure if most of them fail."""
        earlier_trials = search.finished()
        if self._decoder.system.is_metered:
            self._announce_cost(earlier_trials)
        if earlier_trials:
            eligible, _ = self._evaluator.eligible_trials(earlier_trials)
            for contender in eligible:
                self._update_leader(contender.texts)

        # Reaching the cap ends the search. Trials leave a reserve of it for the held-out text.
        with self._budget.ending_at_cap(search):
            search.run(
                self._budget.protect_reserve(self._evaluate),
                self._total_trials,
                self._budget,
                grid=self._evaluator.grid,
                threads=self._decoder.workers.count,
                label="trials",
            )
        check_most_trials_ran(search.finished(), len(earlier_trials))

    def _open_study(self, studies: Studies, folder: RunFolder) -> Search:
        """Open or resume the study, and set up the surrogate sampler if it is to be used."""
        task = self._task
        space = self._evaluator.space
        name = study_name(self._evaluator.labels)
        carry_over_trials(self._evaluator, studies, name, self._total_trials)
        if not self._uses_surrogate():
            return Search(space, task.plan, studies, name, folder)

        self._surrogate = SurrogateSampler(
            space,
            seed=task.seed,
            total_trials=self._total_trials,
            segment_count=len(self._searched_rows),
            observe=self._observe_trial,
        )
        plan = replace(task.plan, sampler=SURROGATE)
        propose = partial(self._propose, self._surrogate)
        search = Search(space, plan, studies, name, folder, propose)
        self._surrogate.resume(search.study.get_trials(deepcopy=False))
        return search

    def _announce_cost(self, earlier_trials: Sequence[FrozenTrial]) -> None:
        """Tell the user what a paid service's remaining trials may use. Refuse too low a cap."""
        self._budget.check_covers_baseline()
        estimate = self.estimate(earlier_trials)
        if earlier_trials and estimate.trials <= 1:
            return  # no trial is left to run
        meter = self._decoder.meter
        if meter.has_cap:
            notice(f"{estimate}; the cap is {meter.cap}")
        else:
            notice(f"{estimate}; --max-requests and --max-tokens set a cap")

    def _uses_surrogate(self) -> bool:
        """Return whether the surrogate sampler proposes the settings.

        By default it does for several real numbers, such as weights, and any integers beside them.
        It also needs pruning, enough text, and a task without constraints of the user's.
        """
        task = self._task
        if task.plan.sampler:
            return task.plan.sampler == SURROGATE
        if not self._evaluator.prunes or task.constraints:
            return False
        space = self._evaluator.space
        if self._slices.units.count < _SURROGATE_MIN_UNITS:
            return False
        if len(space) > _SURROGATE_MAX_PARAMETERS:
            return False
        without_integers = {
            name: param for name, param in space.items() if param.kind is not int or param.choices
        }
        # CMA-ES is the usual sampler for just such a space of real numbers.
        return default_sampler(without_integers, 1) == "cmaes"  # for 1 objective

    def _propose(
        self, surrogate: SurrogateSampler, number: int, finished: Sequence[FrozenTrial]
    ) -> dict[str, Any]:
        """Return the surrogate's next setting, once the penalties reflect each new best guess.

        `number` is the new trial's. A change in the penalties changes every segment's gain, so the
        surrogate must then compute them again.
        """
        for trial in finished:
            if trial.user_attrs.get(BEST_GUESS) and trial.number not in self._checked_guesses:
                self._checked_guesses.add(trial.number)
                if self._penalties.update(self._evaluator.searched_texts(trial.params)):
                    surrogate.forget_gains()
        return surrogate.propose(number, finished)

    def _observe_trial(self, trial: FrozenTrial) -> tuple[Ints, list[str], Floats]:
        """Return a trial's decoded positions in the searched rows, its texts, and their gains.

        A gain is what that text alone adds to the baseline's score, less any penalties.
        """
        # A pruned trial's last step is the number of rows that it decoded.
        decoded_count = trial.last_step or len(self._searched_rows)
        positions = self._slices.slice_of_size(trial.params, decoded_count)
        texts = self._evaluator.decode(trial.params, self._searched_rows[positions]).texts
        return positions, texts, self._penalties.penalised_gains(texts, positions)

    @cached_property
    def _penalties(self) -> ConstraintPenalties:
        """The penalties that steer the surrogate away from violating the default constraints."""
        baseline = self._evaluator.baseline()
        return ConstraintPenalties(
            self._task.tune.metric,
            baseline.active_default_constraints,
            baseline.texts,
            self._searched_rows,
        )

    @cached_property
    def _budget(self) -> UsageBudget:
        """The limits on time, requests and tokens. The clock starts when this is first read."""
        task = self._task
        parameters = self._evaluator.parameters
        held_out = [CorpusRows(task.tune.corpus, self._evaluator.validation_rows)]
        if task.test:
            held_out.append(CorpusRows(task.test.corpus, task.test.all_rows))
        return UsageBudget(
            seconds=task.search.seconds,
            decoder=self._decoder,
            baseline=parameters.baseline,
            space=parameters.space(),
            searched=CorpusRows(task.tune.corpus, self._searched_rows),
            held_out=held_out,
        )

    def _with_service_usage(self, result: TunedSettings) -> TunedSettings:
        """Add a paid service's usage, its sample request, and caveats on its cap and replies."""
        service = self._decoder.system
        meter = self._decoder.meter
        if not service.is_metered:
            return result

        caveats = list(result.caveats)
        if self._budget.was_capped:
            trials = pluralise(len(result.trials.finished), "trial")
            caveats.append(
                f"The cap of {meter.cap} ended the search after {trials}; rerun to go on."
            )
        early_endings = meter.used.abnormal_finishes  # counts, by the service's finish reason
        if early_endings:
            reasons = join_words(
                [f"{count:,} by {reason}" for reason, count in early_endings.items()]
            )
            caveats.append(f"Some replies ended early: {reasons}.")

        sources = (self._task.test or self._task.tune).corpus.sources or ()
        sample_source = next((source for source in sources if source.strip()), "")
        build_request = partial(service.request_preview, sample_source)
        return replace(result, caveats=caveats, usage=meter.used, build_request=build_request)

    def _evaluate(self, setting: dict[str, Any]) -> TrialOutcome:
        """Run one trial. The baseline and the surrogate's best guesses are never pruned."""
        task = self._task
        evaluator = self._evaluator
        rows = self._searched_rows
        is_baseline = (evaluator.baseline_setting | setting) == evaluator.baseline_setting
        is_best_guess = self._surrogate is not None and self._surrogate.is_best_guess(setting)
        if is_baseline:  # fail early if its output is not a translation
            self._decoder.check_baseline(evaluator.baseline().texts, rows)
        elif evaluator.prunes and not is_best_guess:
            pruned = self._try_pruning(setting)
            if pruned is not None:
                return pruned

        texts, outcome = evaluator.assess(setting)
        excesses = task.plan.excesses_of(outcome, evaluator.baseline().measures)
        if all(excess <= 0 for excess in excesses.values()) and not evaluator.error_rise(texts):
            self._update_leader(texts)
        if is_best_guess:
            return replace(outcome, notes=outcome.notes | {BEST_GUESS: True})
        return outcome

    def _update_leader(self, texts: list[str]) -> None:
        """Make these translations of the searched rows the leader, if they score better than it."""
        signed_score = self._task.metric.signed_score
        statistics = self._task.tune.metric.statistics(texts, self._searched_rows)
        score = signed_score(statistics.sum(axis=0))
        with self._leader_lock:
            leader = self._leader_statistics
            if leader is None or score > signed_score(leader.sum(axis=0)):
                self._leader_statistics = statistics

    def _try_pruning(self, setting: Values) -> TrialOutcome | None:
        """Decode growing slices, and return a pruned outcome once the trial trails the leader.

        A probe of the surrogate is always pruned after one slice. A pruned trial's score is the
        leader's, moved by the difference on the slice. None means that the trial should be decoded
        in full.
        """
        metric = self._task.metric
        is_probe = self._surrogate is not None
        shares = (PROBE_SHARE,) if is_probe else _PRUNING_SHARES
        for positions, share in self._slices.growing_slices(setting, shares):
            if self._leader_statistics is None:  # no trial to compare with yet
                break
            rows = self._searched_rows[positions]
            texts = self._evaluator.decode(setting, rows).texts
            statistics = self._task.tune.metric.statistics(texts, rows)
            leader = self._leader_statistics
            units = self._slices.units.of_rows(positions)
            gain = Gain.between(metric.signed_score, leader[positions], statistics, units)
            # The finite population correction: the error falls to 0 as the slice nears the whole.
            margin = _PRUNING_STANDARD_ERRORS * gain.standard_error * math.sqrt(1 - share)
            if is_probe or gain.value + margin < 0:
                estimate = float(metric.score(leader.sum(axis=0))) + metric.sign * gain.value
                return TrialOutcome(estimate, pruned_after=len(rows))
        return None

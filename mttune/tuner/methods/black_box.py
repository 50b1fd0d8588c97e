"""Tuning a system by its output alone: a trial is one decode, cut short when it is clearly behind."""

import itertools
import math
import threading
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.testset import Corpus
from mttune.errors import CapReached, LastingFailure, SystemFailure
from mttune.objectives.base import TrialOutput
from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.settings import each_choice
from mttune.pipeline.folder import RunFolder
from mttune.rerank.problem import oracle_rows
from mttune.search.baseline import Baseline
from mttune.search.labels import ChoiceLabels
from mttune.search.loop import Outcome, Search, broken_guards, check_most_ran, within_user_guards
from mttune.search.space import SURROGATE, default_sampler, full_grid, squared_distance
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints, number_labels, owners_of, starts_of
from mttune.support.messages import counted, listed, notice
from mttune.tuner.methods.black_box_result import TunedSettings
from mttune.tuner.methods.influence import idle_parameters, parameter_importance, reset_idle
from mttune.tuner.methods.prices import GuardPrices
from mttune.tuner.methods.probing import GUESS, SLICE_SHARE, Probing
from mttune.tuner.methods.slices import SMALLEST_SLICE, Slices
from mttune.tuner.methods.spending import Estimate, Spending
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.stage import MAIN_STUDY, Speed, Trials
from mttune.tuner.task import Task, missing_usage
from mttune.validation.harm import Harm
from mttune.validation.keep_start import Gain, choose_trial, choose_without_each_fold
from mttune.validation.units import Units

BLACK_BOX = "black-box"  # as an optimizer
DEFAULT_TRIALS = 50

_SLICE_ENDS = (1 / 8, 1 / 4, 1 / 2, 3 / 4)  # shares of the text after which a trial may be pruned
_BEHIND_BY_ERRORS = 1.0  # it is pruned when it trails the leader by this many standard errors
_FEWEST_TO_SET_ASIDE_FROM = 20  # segments
_FEWEST_TO_PROBE = 100  # segments or documents, for the surrogate to be the default
_MOST_MODELLED = 30  # parameters, for the same


@dataclass(frozen=True)
class _Candidate:
    """A trial that was decoded in full and may win."""

    trial: FrozenTrial
    texts: list[str]  # of the searched segments


class BlackBox:
    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task = task
        self._decoder = decoder
        self._parameters = parameters
        self._labels = ChoiceLabels(parameters.space())
        self._space = self._labels.space
        self._start = self._labels.to_labels(parameters.start)
        self._grid = full_grid(self._space)
        self._prunes = prunes(task, self._grid)

        # A sampler or a pruner learns from every segment that it sees, and no cross-validation
        # afterwards undoes that. So one fold is kept from it.
        self._folds = task.folds.deal(task.seed)
        learns = self._grid is None or self._prunes
        has_enough = len(self._folds) >= _FEWEST_TO_SET_ASIDE_FROM and self._folds.max() >= 2
        sets_aside = task.holds_out_tuning_text and learns and has_enough
        is_aside = (self._folds == self._folds.max()) & sets_aside
        self._searched = np.flatnonzero(~is_aside)
        self._aside = np.flatnonzero(is_aside)

        pieces = Units.each_row(len(self._searched))
        if decoder.needs_documents:
            docs = task.tune.corpus.docs or [""] * len(is_aside)
            pieces = Units("document", number_labels(docs)).of_rows(self._searched)
        self._slices = Slices(pieces, task.seed)

        self._probing: Probing | None = None
        self._priced_guesses: set[int] = set()
        self._leader: Floats | None = None  # the statistics of the best trial that keeps the guards
        self._known_baseline: Baseline | None = None
        self._lock = threading.Lock()

    def estimate(self, made: Sequence[FrozenTrial] = ()) -> Estimate:
        """Return the most that the trials which are still to be made can use."""
        further = max((self._task.search.trials or DEFAULT_TRIALS) - max(len(made), 1), 0)
        if self._grid is None:
            return self._spending.estimate([None] * further)
        tried = [trial.params for trial in made]
        untried = [self._labels.to_values(setting) for setting in self._grid if setting not in tried]
        return self._spending.estimate(untried[:further])

    def run(self, studies: Studies, folder: RunFolder) -> TunedSettings:
        """Make the trials that the study lacks, and choose among them all."""
        trials = self._task.search.trials or DEFAULT_TRIALS
        self._check_cached_usage()
        search = self._open(studies, folder, trials)
        earlier = search.finished()
        if self._decoder.system.is_metered:
            self._announce_cost(earlier)
        if earlier:
            for candidate in self._candidates(earlier)[0]:
                self._offer_as_leader(candidate.texts)

        threads = self._decoder.workers.count
        evaluate = self._spending.within_cap(self._evaluate)
        with self._spending.ending_at_cap(search):
            search.run(evaluate, trials, self._spending, grid=self._grid, threads=threads, label="trials")
        check_most_ran(search.finished(), len(earlier))
        return self._with_account(self._result(search))

    def _open(self, studies: Studies, folder: RunFolder, trials: int) -> Search:
        task = self._task
        # Optuna cannot add a choice to a study, and one without labels has lost the clashing ones.
        name = f"{MAIN_STUDY}-labelled" if self._labels.names else MAIN_STUDY
        if not self._uses_surrogate():
            return Search(self._space, task.plan, studies, name, folder)

        self._probing = Probing(self._space, task.seed, trials, len(self._searched), self._decoded)
        plan = replace(task.plan, sampler=SURROGATE)
        search = Search(self._space, plan, studies, name, folder, partial(self._propose, self._probing))
        self._probing.resume(search.study.get_trials(deepcopy=False))
        return search

    def _check_cached_usage(self) -> None:
        """Fail before anything is spent, if an objective would meet cached translations that lack their usage."""
        labels = [label for label, objective in self._task.watched.items() if objective.needs_usage]
        if not labels:
            return
        for values in [*each_choice(self._parameters), *map(self._values, self._grid or ())]:
            if self._decoder.has_cached_without_usage(self._task.tune.corpus, self._searched, values):
                raise missing_usage(labels[0])

    def _announce_cost(self, earlier: Sequence[FrozenTrial]) -> None:
        self._spending.check_start()
        estimate = self.estimate(earlier)
        if estimate.trials > 1 or not earlier:
            meter = self._decoder.meter
            cap = f"the cap is {meter.cap}" if meter.has_cap else "--max-requests and --max-tokens set a cap"
            notice(f"{estimate}; {cap}")

    def _uses_surrogate(self) -> bool:
        """By default for weights and any whole numbers beside them, unless the user has guards or little text."""
        task = self._task
        if task.plan.sampler:
            return task.plan.sampler == SURROGATE
        suits = self._prunes and not task.guards and self._slices.pieces.count >= _FEWEST_TO_PROBE
        others = {name: p for name, p in self._space.items() if p.kind is not int or p.choices}
        return suits and len(self._space) <= _MOST_MODELLED and default_sampler(others, 1) == "cmaes"

    def _propose(self, probing: Probing, number: int, finished: Sequence[FrozenTrial]) -> dict[str, Any]:
        """Return the surrogate's next setting, once it has learned from any guess that broke a guard."""
        for trial in finished:
            if trial.user_attrs.get(GUESS) and trial.number not in self._priced_guesses:
                self._priced_guesses.add(trial.number)
                if self._prices.learn_from(self._searched_texts(trial.params)):
                    probing.forget_gains()
        return probing.propose(number, finished)

    def _decoded(self, trial: FrozenTrial) -> tuple[Ints, list[str], Floats]:
        """Return the places that a trial decoded, its translations, and what each one alone gains."""
        places = self._slices.covering(trial.params, trial.last_step or len(self._searched))
        texts = self._translate(trial.params, self._searched[places])[0]
        return places, texts, self._prices.gains(texts, places)

    @cached_property
    def _prices(self) -> GuardPrices:
        baseline = self._baseline()
        return GuardPrices(self._task.tune.metric, baseline.guards_in_force, baseline.texts, self._searched)

    @cached_property
    def _spending(self) -> Spending:
        task = self._task
        held_out: list[tuple[Corpus, Ints]] = [(task.tune.corpus, self._aside)]
        if task.test:
            held_out.append((task.test.corpus, task.test.everything))
        searched = task.tune.corpus, self._searched
        parameters = self._parameters
        return Spending(task.search.seconds, self._decoder, parameters.start, parameters.space(), searched, held_out)

    def _with_account(self, tuned: TunedSettings) -> TunedSettings:
        """Return the result with a service's usage, and with caveats on its cap and its replies."""
        service = self._decoder.system
        meter = self._decoder.meter
        if not service.is_metered:
            return tuned
        caveats = list(tuned.caveats)
        if self._spending.was_capped:
            trials = counted(len(tuned.trials.finished), "trial")
            caveats.append(f"The cap of {meter.cap} ended the search after {trials}; rerun to go on.")
        if finishes := meter.used.abnormal_finishes:
            reasons = listed([f"{count:,} by {reason}" for reason, count in finishes.items()])
            caveats.append(f"Some replies ended early: {reasons}.")
        source = next((text for text in (self._task.test or self._task.tune).corpus.sources or () if text.strip()), "")
        return replace(tuned, caveats=caveats, usage=meter.used, request=partial(service.request_to_paste, source))

    def _gives(self, wanted: list[str], setting: Values) -> bool:
        """Return whether a setting gives this output. Most that do not show it in a few segments."""
        for size in (SMALLEST_SLICE["segment"], len(wanted)):
            segments = self._searched[:size]
            usage = self._decoder.estimate(self._task.tune.corpus, segments, self._values(setting))
            if not self._spending.affords(usage):
                return False
            try:
                if self._spending.leaving_reserve(partial(self._translate, setting, segments))[0] != wanted[:size]:
                    return False
            except LastingFailure:
                raise
            except (SystemFailure, CapReached):
                return False
        return True

    def _values(self, setting: Values) -> dict[str, Any]:
        """Return all that the system is given for one of the search's settings."""
        return self._labels.to_values(self._start | dict(setting))

    def _translate(self, setting: Values, segments: Ints) -> tuple[list[str], float]:
        return self._decoder.translate(self._task.tune.corpus, segments, self._values(setting))[:2]

    def _measured(self, setting: Values) -> tuple[list[str], dict[str, float]]:
        """Return a setting's translations of the searched text, with its objectives and guarded figures."""
        values = self._values(setting)
        decoding = self._decoder.translate(self._task.tune.corpus, self._searched, values)
        output = TrialOutput(decoding.texts, self._searched, values, decoding.seconds, decoding.usage)
        return decoding.texts, self._task.measure(output)

    def _searched_texts(self, setting: Values) -> list[str]:
        return self._translate(setting, self._searched)[0]

    def _baseline(self) -> Baseline:
        """Return the baseline's output. Trials that run beside trial 0 wait here for it."""
        with self._lock:
            if self._known_baseline is None:
                task = self._task
                texts, measures = self._measured({})
                defaults = task.default_guards(task.tune)
                self._known_baseline = Baseline(texts, self._searched, measures, task.plan.guards, defaults)
            return self._known_baseline

    def _evaluate(self, setting: dict[str, Any]) -> Outcome:
        task = self._task
        segments = self._searched
        is_baseline = self._start | setting == self._start
        is_guess = self._probing is not None and self._probing.is_guess(setting)
        if is_baseline:
            self._decoder.check_start(self._baseline().texts, segments)
        elif self._prunes and not is_guess and (pruned := self._race(setting)):
            return pruned

        texts, measures = self._measured(setting)
        baseline = self._baseline()
        # With several objectives, the trade-off is the point: a harmful trial stays on the front.
        constraints = {} if task.objectives else baseline.constraints(texts)

        keeps_defaults = all(excess <= 0 for excess in constraints.values())
        if keeps_defaults and not broken_guards(task.plan.guards, measures, baseline.measures):
            self._offer_as_leader(texts)
        notes = {GUESS: True} if is_guess else {}
        return Outcome(task.tune.metric.score(texts, segments), measures, notes, constraints=constraints)

    def _offer_as_leader(self, texts: list[str]) -> None:
        merit = self._task.metric.merit
        statistics = self._task.tune.metric.statistics(texts, self._searched)
        with self._lock:
            if self._leader is None or merit(statistics.sum(axis=0)) > merit(self._leader.sum(axis=0)):
                self._leader = statistics

    def _race(self, setting: Values) -> Outcome | None:
        """Decode growing slices, and stop once the trial is clearly behind the leader. A probe stops after one."""
        metric = self._task.metric
        shares = (SLICE_SHARE,) if self._probing else _SLICE_ENDS
        for places, share in self._slices.growing(setting, shares):
            if self._leader is None:
                break
            seen = self._searched[places]
            statistics = self._task.tune.metric.statistics(self._translate(setting, seen)[0], seen)
            leader = self._leader
            gain = Gain.between(metric.merit, leader[places], statistics, self._slices.pieces.of_rows(places))
            # The question is about this tuning set, so the doubt shrinks to nothing as it is used up.
            if self._probing or gain.value + _BEHIND_BY_ERRORS * gain.error * math.sqrt(1 - share) < 0:
                estimate = float(metric.score(leader.sum(axis=0))) + metric.sign * gain.value
                return Outcome(estimate, pruned_after=len(seen))
        return None

    def _candidates(self, trials: Sequence[FrozenTrial]) -> tuple[list[_Candidate], list[Harm]]:
        """Return the trials that keep every guard, and the harms of the best trial if it does not.

        The default guards are measured anew, since a stored trial may have been made without them.
        """
        baseline = self._baseline()
        allowed = within_user_guards(trials, self._task.plan.guards)
        best = max(allowed, key=lambda trial: self._task.metric.sign * trial.values[0], default=None)
        candidates = []
        ruled_out = []
        for trial in allowed:
            texts = self._searched_texts(trial.params)
            harms = baseline.harms(texts)
            if not harms:
                candidates.append(_Candidate(trial, texts))
            elif trial is best:
                ruled_out = harms
        return candidates, ruled_out

    def _result(self, search: Search) -> TunedSettings:
        task = self._task
        data = task.tune
        trials = search.finished()
        candidates, ruled_out = self._candidates(trials)
        candidates = candidates or [_Candidate(trials[0], self._searched_texts({}))]

        chosen = choose_trial(task.metric, *self._grounds_for_choice(candidates))
        setting, idle = self._without_idle_changes(candidates, chosen)
        importance = parameter_importance(search.study, trials)
        before, seconds_before = self._translate({}, data.everything)
        after, seconds_after = self._translate(setting, data.everything)
        tune = Outputs("tune", data.everything, before, after, self._oracle(before, after, candidates))
        pareto = sorted(trial.number for trial in search.study.best_trials) if task.objectives else []
        return TunedSettings(
            outputs=Handover(tune, self._test_outputs(setting), self._held_out(before, after, candidates)),
            start=self._parameters.start,
            params=self._values(setting),
            trials=Trials([self._with_values(trial) for trial in trials], "on the tuning set", pareto),
            speed=Speed(seconds_before / len(before), seconds_after / len(after)),
            importance={name: share for name, share in importance.items() if name not in idle},
            idle=idle,
            ruled_out=ruled_out,
        )

    def _grounds_for_choice(self, candidates: Sequence[_Candidate]) -> tuple[Floats, Floats, Ints, Units]:
        """Return the candidates' statistics and distances from the baseline, with the folds and units."""
        metric = self._task.tune.metric
        statistics = np.stack([metric.statistics(candidate.texts, self._searched) for candidate in candidates])
        distances = []
        for candidate in candidates:
            trial = candidate.trial
            distance = squared_distance(trial.distributions, self._start, trial.params)
            distances.append(distance / max(len(trial.params), 1))
        units = self._task.folds.units.kept_for(self._searched)
        return statistics, np.array(distances), self._folds[self._searched], units

    def _without_idle_changes(
        self, candidates: Sequence[_Candidate], chosen: int
    ) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Return the chosen setting less the changes that did nothing, and each idle parameter's tried values."""
        settings = [self._start | candidate.trial.params for candidate in candidates]
        outputs = [candidate.texts for candidate in candidates]
        found = settings[chosen]
        kept = found
        # A parameter that changes no text may still change a figure such as the speed.
        if chosen and not any(objective.needs_decoder for objective in self._task.watched.values()):
            kept = reset_idle(found, self._start, partial(self._gives, outputs[chosen]))

        idle = {name: sorted([kept[name], found[name]], key=str) for name in kept if kept[name] != found[name]}
        idle |= idle_parameters(self._space, [*settings, kept], [*outputs, outputs[chosen]])
        return kept, {name: values for name, values in idle.items() if kept[name] == self._start[name]}

    def _test_outputs(self, setting: Values) -> Outputs | None:
        test = self._task.test
        if test is None:
            return None
        before = self._decoder.translate(test.corpus, test.everything, self._values({}), spread=True)[0]
        after = self._decoder.translate(test.corpus, test.everything, self._values(setting), spread=True)[0]
        return Outputs("test", test.everything, before, after)

    def _held_out(self, before: list[str], after: list[str], candidates: Sequence[_Candidate]) -> Outputs | None:
        """Return held-out outputs from the tuning set, where no test set is held out."""
        task = self._task
        if len(aside := self._aside):
            return Outputs("set-aside", aside, [before[row] for row in aside], [after[row] for row in aside])
        if not task.holds_out_tuning_text:
            return None
        picks = choose_without_each_fold(task.metric, *self._grounds_for_choice(candidates))
        if picks is None:
            return None
        picked = [candidates[pick].texts[segment] for segment, pick in enumerate(picks)]
        return Outputs("cross-validation", task.tune.everything, before, picked)

    def _with_values(self, trial: FrozenTrial) -> FrozenTrial:
        """Return a trial with the system's values in place of any labels."""
        shown = copy(trial)
        shown.params = self._labels.to_values(trial.params)
        return shown

    def _oracle(self, before: list[str], after: list[str], candidates: Sequence[_Candidate]) -> list[str]:
        """Return the best translation of each segment among the candidates."""
        options = [[tuned, start] for start, tuned in zip(before, after, strict=True)]
        for candidate in candidates:
            for segment, text in zip(self._searched, candidate.texts, strict=True):
                options[segment].append(text)
        texts = list(itertools.chain.from_iterable(options))
        starts = starts_of(map(len, options))
        statistics = self._task.tune.metric.statistics(texts, owners_of(starts))
        return [texts[row] for row in oracle_rows(self._task.metric, statistics, starts, starts[:-1])]


def prunes(task: Task, grid: list[dict[str, Any]] | None) -> bool:
    """Return whether trials are pruned.

    Never with several objectives, since a trial that trails on one may lead on another; nor where
    decoding is timed, which slices would distort.
    """
    if task.objectives or task.is_timed:
        return False
    return grid is None if task.search.prune is None else task.search.prune

"""The trials of a black-box search: each is one decode, cut short when it is clearly behind."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from optuna.trial import FrozenTrial

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.folder import RunFolder
from mttune.search.loop import Outcome, Search, broken_guards, check_most_ran
from mttune.search.space import SURROGATE, default_sampler
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints, number_labels
from mttune.support.messages import counted, listed, notice
from mttune.tuner.methods.black_box.choice import Choice
from mttune.tuner.methods.black_box.evaluator import Evaluator
from mttune.tuner.methods.black_box.guard_prices import GuardPrices
from mttune.tuner.methods.black_box.probing import GUESS, SLICE_SHARE, Probing
from mttune.tuner.methods.black_box.result import TunedSettings
from mttune.tuner.methods.black_box.slices import Slices
from mttune.tuner.methods.spending import Estimate, Spending
from mttune.tuner.run.stage import MAIN_STUDY
from mttune.tuner.task import Task
from mttune.validation.keep_start import Gain
from mttune.validation.units import Units

BLACK_BOX = "black-box"  # as an optimizer
DEFAULT_TRIALS = 50

_SLICE_ENDS = (1 / 8, 1 / 4, 1 / 2, 3 / 4)  # shares of the text after which a trial may be pruned
_BEHIND_BY_ERRORS = 1.0  # it is pruned when it trails the leader by this many standard errors
_FEWEST_TO_PROBE = 100  # segments or documents, for the surrogate to be the default
_MOST_MODELLED = 30  # parameters, for the same


class BlackBox:
    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task = task
        self._decoder = decoder
        self._evaluator = Evaluator(task, parameters, decoder)
        self._searched = self._evaluator.searched

        pieces = Units.each_row(len(self._searched))
        if decoder.needs_documents:
            docs = task.tune.corpus.docs or [""] * len(task.tune.corpus)
            pieces = Units("document", number_labels(docs)).of_rows(self._searched)
        self._slices = Slices(pieces, task.seed)

        self._probing: Probing | None = None
        self._priced_guesses: set[int] = set()
        self._leader: Floats | None = None  # the statistics of the best trial that keeps the guards
        self._lock = threading.Lock()

    def estimate(self, made: Sequence[FrozenTrial] = ()) -> Estimate:
        """Return the most that the trials which are still to be made can use."""
        further = max((self._task.search.trials or DEFAULT_TRIALS) - max(len(made), 1), 0)
        grid = self._evaluator.grid
        if grid is None:
            return self._spending.estimate([None] * further)
        tried = [trial.params for trial in made]
        untried = [
            self._evaluator.labels.to_values(setting) for setting in grid if setting not in tried
        ]
        return self._spending.estimate(untried[:further])

    def run(self, studies: Studies, folder: RunFolder) -> TunedSettings:
        """Make the trials that the study lacks, and choose among them all."""
        trials = self._task.search.trials or DEFAULT_TRIALS
        self._evaluator.check_cached_usage()
        search = self._open(studies, folder, trials)
        earlier = search.finished()
        if self._decoder.system.is_metered:
            self._announce_cost(earlier)
        if earlier:
            for candidate in self._evaluator.candidates(earlier)[0]:
                self._offer_as_leader(candidate.texts)

        threads = self._decoder.workers.count
        evaluate = self._spending.within_cap(self._evaluate)
        with self._spending.ending_at_cap(search):
            search.run(
                evaluate,
                trials,
                self._spending,
                grid=self._evaluator.grid,
                threads=threads,
                label="trials",
            )
        check_most_ran(search.finished(), len(earlier))
        return self._with_account(Choice(self._evaluator, self._spending).among(search))

    def _open(self, studies: Studies, folder: RunFolder, trials: int) -> Search:
        task = self._task
        # Optuna cannot add a choice to a study, and one without labels has lost the clashing ones.
        name = f"{MAIN_STUDY}-labelled" if self._evaluator.labels.names else MAIN_STUDY
        if not self._uses_surrogate():
            return Search(self._evaluator.space, task.plan, studies, name, folder)

        self._probing = Probing(
            self._evaluator.space, task.seed, trials, len(self._searched), self._decoded
        )
        plan = replace(task.plan, sampler=SURROGATE)
        search = Search(
            self._evaluator.space,
            plan,
            studies,
            name,
            folder,
            partial(self._propose, self._probing),
        )
        self._probing.resume(search.study.get_trials(deepcopy=False))
        return search

    def _announce_cost(self, earlier: Sequence[FrozenTrial]) -> None:
        self._spending.check_start()
        estimate = self.estimate(earlier)
        if estimate.trials > 1 or not earlier:
            meter = self._decoder.meter
            cap = (
                f"the cap is {meter.cap}"
                if meter.has_cap
                else "--max-requests and --max-tokens set a cap"
            )
            notice(f"{estimate}; {cap}")

    def _uses_surrogate(self) -> bool:
        """Return whether the surrogate proposes the settings.

        By default it does for weights and any whole numbers beside them, unless the user has guards or little text.
        """
        task = self._task
        if task.plan.sampler:
            return task.plan.sampler == SURROGATE
        suits = (
            self._evaluator.prunes
            and not task.guards
            and self._slices.pieces.count >= _FEWEST_TO_PROBE
        )
        others = {
            name: p for name, p in self._evaluator.space.items() if p.kind is not int or p.choices
        }
        return (
            suits
            and len(self._evaluator.space) <= _MOST_MODELLED
            and default_sampler(others, 1) == "cmaes"
        )

    def _propose(
        self, probing: Probing, number: int, finished: Sequence[FrozenTrial]
    ) -> dict[str, Any]:
        """Return the surrogate's next setting, once it has learned from any guess that broke a guard."""
        for trial in finished:
            if trial.user_attrs.get(GUESS) and trial.number not in self._priced_guesses:
                self._priced_guesses.add(trial.number)
                if self._prices.learn_from(self._evaluator.searched_texts(trial.params)):
                    probing.forget_gains()
        return probing.propose(number, finished)

    def _decoded(self, trial: FrozenTrial) -> tuple[Ints, list[str], Floats]:
        """Return the places that a trial decoded, its translations, and what each one alone gains."""
        places = self._slices.covering(trial.params, trial.last_step or len(self._searched))
        texts = self._evaluator.decode(trial.params, self._searched[places]).texts
        return places, texts, self._prices.gains(texts, places)

    @cached_property
    def _prices(self) -> GuardPrices:
        baseline = self._evaluator.baseline()
        return GuardPrices(
            self._task.tune.metric, baseline.guards_in_force, baseline.texts, self._searched
        )

    @cached_property
    def _spending(self) -> Spending:
        task = self._task
        held_out: list[tuple[Corpus, Ints]] = [(task.tune.corpus, self._evaluator.aside)]
        if task.test:
            held_out.append((task.test.corpus, task.test.everything))
        searched = task.tune.corpus, self._searched
        parameters = self._evaluator.parameters
        return Spending(
            task.search.seconds,
            self._decoder,
            parameters.start,
            parameters.space(),
            searched,
            held_out,
        )

    def _with_account(self, tuned: TunedSettings) -> TunedSettings:
        """Return the result with a service's usage, and with caveats on its cap and its replies."""
        service = self._decoder.system
        meter = self._decoder.meter
        if not service.is_metered:
            return tuned
        caveats = list(tuned.caveats)
        if self._spending.was_capped:
            trials = counted(len(tuned.trials.finished), "trial")
            caveats.append(
                f"The cap of {meter.cap} ended the search after {trials}; rerun to go on."
            )
        if finishes := meter.used.abnormal_finishes:
            reasons = listed([f"{count:,} by {reason}" for reason, count in finishes.items()])
            caveats.append(f"Some replies ended early: {reasons}.")
        source = next(
            (
                text
                for text in (self._task.test or self._task.tune).corpus.sources or ()
                if text.strip()
            ),
            "",
        )
        return replace(
            tuned,
            caveats=caveats,
            usage=meter.used,
            request=partial(service.request_to_paste, source),
        )

    def _evaluate(self, setting: dict[str, Any]) -> Outcome:
        task = self._task
        segments = self._searched
        is_baseline = self._evaluator.start | setting == self._evaluator.start
        is_guess = self._probing is not None and self._probing.is_guess(setting)
        if is_baseline:
            self._decoder.check_start(self._evaluator.baseline().texts, segments)
        elif self._evaluator.prunes and not is_guess and (pruned := self._race(setting)):
            return pruned

        texts, measures = self._evaluator.measure(setting)
        baseline = self._evaluator.baseline()
        # With several objectives, the trade-off is the point: a harmful trial stays on the front.
        constraints = {} if task.objectives else baseline.constraints(texts)

        keeps_defaults = all(excess <= 0 for excess in constraints.values())
        if keeps_defaults and not broken_guards(task.plan.guards, measures, baseline.measures):
            self._offer_as_leader(texts)
        notes = {GUESS: True} if is_guess else {}
        return Outcome(
            task.tune.metric.score(texts, segments), measures, notes, constraints=constraints
        )

    def _offer_as_leader(self, texts: list[str]) -> None:
        merit = self._task.metric.merit
        statistics = self._task.tune.metric.statistics(texts, self._searched)
        with self._lock:
            if self._leader is None or merit(statistics.sum(axis=0)) > merit(
                self._leader.sum(axis=0)
            ):
                self._leader = statistics

    def _race(self, setting: Values) -> Outcome | None:
        """Decode growing slices, and stop once the trial is clearly behind the leader. A probe stops after one."""
        metric = self._task.metric
        shares = (SLICE_SHARE,) if self._probing else _SLICE_ENDS
        for places, share in self._slices.growing(setting, shares):
            if self._leader is None:
                break
            seen = self._searched[places]
            statistics = self._task.tune.metric.statistics(
                self._evaluator.decode(setting, seen).texts, seen
            )
            leader = self._leader
            gain = Gain.between(
                metric.merit, leader[places], statistics, self._slices.pieces.of_rows(places)
            )
            # The question is about this tuning set, so the doubt shrinks to nothing as it is used up.
            if (
                self._probing
                or gain.value + _BEHIND_BY_ERRORS * gain.error * math.sqrt(1 - share) < 0
            ):
                estimate = float(metric.score(leader.sum(axis=0))) + metric.sign * gain.value
                return Outcome(estimate, pruned_after=len(seen))
        return None

"""System selection: learning to pick one of several MT engines' translations for each segment.

It is treated as reranking an n-best list that has one candidate from each engine. The features say
which engine wrote a candidate, how long it is, and how far the other engines agree with it.
`EngineOutputs` computes them, and its `choose(weights)` gives each segment's engine by number. The
baseline always picks the engine that is best on the whole tuning set.

Engines are numbered in the order of `TextsByEngine`. An `EngineChoice` is a set of weights in the
form that a run stores. The verdict is the judgement of whether adapting helped, and `verdict_set`
is the scored text that it rests on. A result's `adaptation` is its account of the corrections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.match_bands import band_rows
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.stages import Stages
from mttune.rerank.constrained import search_within_constraints
from mttune.rerank.engines import (
    EngineChoice,
    EngineOutputs,
    expected_cost_settings,
    ridge_penalties,
    selection_feature_names,
)
from mttune.rerank.problem import RerankProblem
from mttune.rerank.risk import AnchoredRisk
from mttune.search.loop import TimeBudget
from mttune.search.studies import Studies
from mttune.support.arrays import Floats, Ints
from mttune.tuner.methods.weights import cross_validate, plan_weight_search
from mttune.tuner.run.deployment import Decision, ruled_out_notes
from mttune.tuner.run.outputs import TEST, TUNE, OutputPair, StageOutputs
from mttune.tuner.run.result import EngineRecord, TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import MAIN_STUDY, Artifacts, StageResult, Trials
from mttune.tuner.task import Dataset, Task
from mttune.validation.default_constraints import ConstraintCheck
from mttune.validation.folds import MIN_FOLDS

TextsByEngine = Mapping[str, Sequence[str]]  # each engine's translation of every segment

# The post-edits were probably made from an engine's output if their distance from it (100 - chrF)
# is under this share of their distance from the next engine's.
_SOURCE_ENGINE_DISTANCE_RATIO = 0.7
# The largest baseline weight of an engine other than the best, whose weight is 1.
_RUNNER_UP_WEIGHT = 0.01


@dataclass(frozen=True, kw_only=True)
class SelectedEngines(StageResult):
    """The result of the engine selection. A stage of corrections always follows it."""

    name: str = "engines"
    choice: EngineChoice  # the selection that was learned
    baseline_choice: EngineChoice
    records: list[EngineRecord]
    score: float  # of the selection, on the test set if there is one
    # Each engine's output for the whole test or tuning set, whichever the held-out text is from.
    held_out_texts: TextsByEngine
    # The default constraints (on the second metric and the length) that the best-scoring weights
    # violated. It is empty if there were none.
    ruled_out: Sequence[ConstraintCheck]

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return a sentence for the verdict if the best-scoring weights were ruled out."""
        return ruled_out_notes(self.ruled_out)

    def reminders(self) -> list[str]:
        """Return a sentence that names the baseline engine."""
        engine = self.baseline_choice.favourite
        return [f"The baseline is {engine}, the best single engine on the tuning text."]

    def wants_gain_table(self, is_only_stage: bool) -> bool:
        """Return False, so that the result has no table of each stage's share of the gain.

        The result's table of the engines' scores already shows what this stage gained.
        """
        return False

    def report(
        self, result: TuneResult, task: Task, decision: Decision, verdict_set: ScoredOutputs
    ) -> TuneResult:
        """Add each engine's scores and fuzzy-match bands to the result's `adaptation`."""
        assert result.adaptation is not None  # the corrections have reported already
        bands = list(result.adaptation.bands)
        segments = verdict_set.outputs.segments
        if verdict_set.outputs.basis != TUNE:  # some text was held out
            for name, texts in self.held_out_texts.items():
                raw = [texts[segment] for segment in segments]
                # The first row counts the words in each band over all the segments.
                overall, *_ = band_rows(verdict_set.data.corpus, {"raw": raw}, segments)
                bands.append(replace(overall, by="engine", name=name))
        adaptation = replace(
            result.adaptation, engines=self.records, choice_score=self.score, bands=bands
        )
        return replace(result, adaptation=adaptation)

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Deploy the learned selection, or the best single engine if the result was rejected."""
        return Artifacts(engine_choice=self.baseline_choice if result.is_rejected else self.choice)


def learn_engine_selection(
    task: Task,
    tune_texts: TextsByEngine,
    test_texts: TextsByEngine | None,
    written_test_texts: TextsByEngine | None,
    studies: Studies,
    folder: RunFolder,
) -> SelectedEngines:
    """Learn to pick one engine's translation for each segment.

    `written_test_texts` is `test_texts` as the files have it, before Unicode normalisation.
    """
    names = list(tune_texts)
    # The metric that the engines are compared with, for the minimum Bayes risk feature. It is the
    # tuned one if that can be rebuilt from its settings alone, and otherwise edit cost.
    cost_settings = expected_cost_settings(task.metric, EditCost().prepare(task.tune.corpus))
    candidates = EngineOutputs.of(names, list(tune_texts.values()), cost_settings)
    problem = _build_problem(task, tune_texts, candidates)
    baseline_weights = problem.baseline_weights
    weights, held_out, ruled_out = _search_weights(task, problem, len(names), studies, folder)
    baseline_choice = EngineChoice(names, cost_settings, baseline_weights.tolist())
    choice = EngineChoice(names, cost_settings, weights.tolist())

    def select(basis: str, data: Dataset, texts: TextsByEngine, pool: EngineOutputs) -> OutputPair:
        """Return the translations that the baseline weights and the learned weights pick."""
        baseline = _gather(texts, pool.choose(baseline_weights))
        tuned = _gather(texts, pool.choose(weights))
        return OutputPair(basis, data.all_rows, baseline, tuned)

    tune = select(TUNE, task.tune, tune_texts, candidates)
    test = None
    written_test = None
    if task.test and test_texts and written_test_texts:
        test_candidates = EngineOutputs.of(names, list(test_texts.values()), cost_settings)
        test = select(TEST, task.test, test_texts, test_candidates)
        written_test = replace(
            test,
            baseline=_select_as_deployed(baseline_choice, written_test_texts),
            tuned=_select_as_deployed(choice, written_test_texts),
        )
        records = _engine_records(task.test, test_texts, test_candidates, weights)
        score = task.test.metric.score(test.tuned, test.segments)
    else:
        records = _engine_records(task.tune, tune_texts, candidates, weights)
        score = task.tune.metric.score(tune.tuned, tune.segments)

    return SelectedEngines(
        outputs=StageOutputs(tune, test, held_out, written_test=written_test),
        baseline_params=dict(
            zip(selection_feature_names(names), baseline_choice.weights, strict=True)
        ),
        params=dict(zip(selection_feature_names(names), choice.weights, strict=True)),
        trials=Trials([]),
        caveats=_source_engine_caveats(task, tune_texts),
        choice=choice,
        baseline_choice=baseline_choice,
        records=records,
        score=score,
        held_out_texts=test_texts if test_texts and not task.holds_out_tuning_text else tune_texts,
        ruled_out=ruled_out,
    )


def _build_problem(task: Task, texts: TextsByEngine, candidates: EngineOutputs) -> RerankProblem:
    """Return the reranking problem, whose baseline always picks the engine that is best overall."""
    data = task.tune
    pool = candidates.pool()  # every engine's translation of every segment, with its features
    scores = [data.metric.score(output, data.all_rows) for output in texts.values()]
    signed_scores = task.metric.sign * np.array(scores)

    # The first features indicate the engines. Small weights rank the other engines, for when the
    # best one is left out.
    baseline_weights = np.zeros(len(pool.feature_names))
    above_worst = signed_scores - signed_scores.min()
    score_range = np.ptp(signed_scores) or 1.0
    baseline_weights[: len(texts)] = _RUNNER_UP_WEIGHT * above_worst / score_range
    baseline_weights[signed_scores.argmax()] = 1.0

    unbounded = np.full(len(baseline_weights), np.inf)
    statistics = data.metric.statistics(pool.hypotheses, pool.segments)
    return RerankProblem(pool, task.metric, statistics, baseline_weights, -unbounded, unbounded)


def _search_weights(
    task: Task, problem: RerankProblem, engine_count: int, studies: Studies, folder: RunFolder
) -> tuple[Floats, OutputPair | None, list[ConstraintCheck]]:
    """Tune the weights by minimum risk training, regularised toward a ridge regression.

    Return them, any cross-validated output, and the default constraints that ruled out better
    weights. With too few folds, return the baseline weights.
    """
    if task.folds.count < MIN_FOLDS:
        return problem.baseline_weights, None, []

    penalties = ridge_penalties(engine_count)
    # In the regression, a segment counts by the characters of its first reference.
    lengths = np.array([len(references[0]) + 1.0 for references in task.tune.corpus.references])
    make_optimiser = partial(
        AnchoredRisk, seed=task.seed, ridge_penalties=penalties, segment_weights=lengths
    )
    plan = plan_weight_search(task, None)  # the optimiser sets its own number of trials
    constraints = task.default_constraints(task.tune)
    best = search_within_constraints(
        plan, problem, constraints, studies, MAIN_STUDY, TimeBudget(None), folder, make_optimiser
    )
    return best.weights, cross_validate(task, best.search, best.study), best.ruled_out


def _select_as_deployed(choice: EngineChoice, texts: TextsByEngine) -> list[str]:
    """Return the translations that a selection picks, through the same code that `apply` uses."""
    _, selected = Stages(choice=choice).choose(list(texts.values()))
    return selected


def _gather(texts: TextsByEngine, engines: Ints) -> list[str]:
    """Return each segment's translation by the engine whose number `engines` gives for it."""
    outputs = list(texts.values())
    return [outputs[engine][segment] for segment, engine in enumerate(engines.tolist())]


def _engine_records(
    data: Dataset, texts: TextsByEngine, candidates: EngineOutputs, weights: Floats
) -> list[EngineRecord]:
    """Return each engine's own score, how often it is picked, and the score without it."""
    shares = np.bincount(candidates.choose(weights), minlength=len(texts)) / len(data.corpus)
    records = []
    for engine, (name, output) in enumerate(texts.items()):
        selected_without = _gather(texts, candidates.choose(weights, without=engine))
        record = EngineRecord(
            name=name,
            score=data.metric.score(output, data.all_rows),
            share=float(shares[engine]),
            score_without=data.metric.score(selected_without, data.all_rows),
        )
        records.append(record)
    return records


def _source_engine_caveats(task: Task, texts: TextsByEngine) -> list[str]:
    """Return a caveat if the post-edits were evidently made from one engine, and so favour it."""
    chrf = Chrf()
    distances = {}
    for name, output in texts.items():
        totals = chrf.measure(task.tune.corpus, output).sum(axis=0)
        distances[name] = 100 - float(chrf.score(totals))
    nearest, runner_up, *_ = sorted(distances, key=distances.__getitem__)
    if distances[nearest] >= _SOURCE_ENGINE_DISTANCE_RATIO * distances[runner_up]:
        return []
    return [
        f"The post-edits were plainly made from the output of {nearest} (chrF"
        f" {100 - distances[nearest]:.0f}, against {100 - distances[runner_up]:.0f} for the next),"
        " so the other engines look worse than they are."
    ]

"""Tuning the choice among several engines' output. The start is the engine that is best on the tuning text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.match_bands import band_rows
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.stages import Stages
from mttune.rerank.engines import (
    EngineChoice,
    EngineOutputs,
    doubts,
    expected_cost_settings,
    feature_names,
)
from mttune.rerank.guarded import search_within_guards
from mttune.rerank.problem import Problem
from mttune.rerank.risk import AnchoredRisk
from mttune.search.loop import Budget
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints
from mttune.tuner.methods.weights import cross_validated, weight_plan
from mttune.tuner.run.deployment import Decision, ruled_out_notes
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import EngineRecord, TuneResult
from mttune.tuner.run.stage import MAIN_STUDY, Artifacts, StageResult, Trials
from mttune.tuner.task import Dataset, Task
from mttune.validation.folds import FEWEST_FOLDS
from mttune.validation.harm import Harm

Engines = Mapping[str, Sequence[str]]

# An engine whose chrF distance from the post-edits is under this share of the next one's was their starting point.
_TELLTALE_DISTANCE = 0.7


@dataclass(frozen=True, kw_only=True)
class SelectedEngines(StageResult):
    """A choice among engines for each segment. Corrections always follow it."""

    name: str = "engines"
    choice: EngineChoice
    baseline: EngineChoice
    records: list[EngineRecord]
    score: float  # of the choice, on the test set if there is one
    held_out_texts: Engines  # each engine's output, on the text that the verdict rests on
    ruled_out: Sequence[Harm]  # what the best-scoring weights would have done

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        return ruled_out_notes(self.ruled_out)

    def reminders(self) -> list[str]:
        return [
            f"The start is {self.baseline.favourite}, the best single engine on the tuning text."
        ]

    def shows_gain(self, is_alone: bool) -> bool:
        return False  # the table of engines has it

    def report(
        self, result: TuneResult, task: Task, decision: Decision, shown: Evidence
    ) -> TuneResult:
        assert result.adaptation is not None
        bands = list(result.adaptation.bands)
        segments = shown.outputs.segments
        if shown.outputs.basis != "tune":
            for name, texts in self.held_out_texts.items():
                raw = [texts[segment] for segment in segments]
                whole = band_rows(shown.data.corpus, {"raw": raw}, segments)[0]
                bands.append(replace(whole, by="engine", name=name))
        adaptation = replace(
            result.adaptation, engines=self.records, choice_score=self.score, bands=bands
        )
        return replace(result, adaptation=adaptation)

    def artifacts(self, result: TuneResult) -> Artifacts:
        return Artifacts(choice=self.baseline if result.is_rejected else self.choice)


def choose_engines(
    task: Task,
    outputs: Engines,
    tests: Engines | None,
    written: Engines | None,
    studies: Studies,
    folder: RunFolder,
) -> SelectedEngines:
    """Learn to pick one engine's output for each segment. `written` is `tests` before Unicode normalisation."""
    names = list(outputs)
    data = task.tune
    cost = expected_cost_settings(task.metric, EditCost().prepare(data.corpus))
    compared = EngineOutputs.of(names, list(outputs.values()), cost)
    problem = _problem(task, outputs, compared)
    start = problem.start

    weights = start
    cross_validation = None
    ruled_out = []
    if task.folds.count >= FEWEST_FOLDS:
        sizes = np.array([len(references[0]) + 1.0 for references in data.corpus.references])
        optimiser = partial(AnchoredRisk, seed=task.seed, doubts=doubts(len(names)), sizes=sizes)
        plan = weight_plan(task, None)
        guards = task.default_guards(data)
        found = search_within_guards(
            plan, problem, guards, studies, MAIN_STUDY, Budget(None), folder, optimiser
        )
        weights = found.weights
        cross_validation = cross_validated(task, found.search, found.study)
        ruled_out = found.ruled_out
    baseline = EngineChoice(names, cost, start.tolist())
    choice = EngineChoice(names, cost, weights.tolist())

    tune = _outputs("tune", data, outputs, compared, start, weights)
    test = None
    written_test = None
    if task.test and tests and written:
        compared_tests = EngineOutputs.of(names, list(tests.values()), cost)
        test = _outputs("test", task.test, tests, compared_tests, start, weights)
        written_test = replace(
            test, start=_picked(baseline, written), tuned=_picked(choice, written)
        )
        records = _records(task.test, tests, compared_tests, weights)
        score = task.test.metric.score(test.tuned, test.segments)
    else:
        records = _records(data, outputs, compared, weights)
        score = data.metric.score(tune.tuned, tune.segments)

    return SelectedEngines(
        outputs=Handover(tune, test, cross_validation, written_test=written_test),
        start=dict(zip(feature_names(names), baseline.weights, strict=True)),
        params=dict(zip(feature_names(names), choice.weights, strict=True)),
        trials=Trials([]),
        caveats=_made_from_one(task, outputs),
        choice=choice,
        baseline=baseline,
        records=records,
        score=score,
        held_out_texts=tests if tests and not task.holds_out_tuning_text else outputs,
        ruled_out=ruled_out,
    )


def _problem(task: Task, outputs: Engines, compared: EngineOutputs) -> Problem:
    """Return the reranking problem, whose baseline always picks the engine that is best overall."""
    data = task.tune
    pool = compared.pool()
    scores = [data.metric.score(texts, data.everything) for texts in outputs.values()]
    merits = task.metric.sign * np.array(scores)

    start = np.zeros(len(pool.feature_names))
    # Small weights rank the other engines, for when the best is left out.
    start[: len(outputs)] = 0.01 * (merits - merits.min()) / (np.ptp(merits) or 1.0)
    start[merits.argmax()] = 1.0

    unbounded = np.full(len(start), np.inf)
    statistics = data.metric.statistics(pool.hypotheses, pool.segments)
    return Problem(pool, task.metric, statistics, start, -unbounded, unbounded)


def _picked(choice: EngineChoice, outputs: Engines) -> list[str]:
    """Return the translations that a choice picks when it is deployed."""
    _, texts = Stages(choice=choice).choose(list(outputs.values()))
    return texts


def _texts(outputs: Engines, engines: Ints) -> list[str]:
    return [
        texts[engine] for engine, *texts in zip(engines.tolist(), *outputs.values(), strict=True)
    ]


def _outputs(
    basis: str,
    data: Dataset,
    outputs: Engines,
    compared: EngineOutputs,
    start: Floats,
    weights: Floats,
) -> Outputs:
    before = _texts(outputs, compared.choose(start))
    after = _texts(outputs, compared.choose(weights))
    return Outputs(basis, data.everything, before, after)


def _records(
    data: Dataset, outputs: Engines, compared: EngineOutputs, weights: Floats
) -> list[EngineRecord]:
    shares = np.bincount(compared.choose(weights), minlength=len(outputs)) / len(data.corpus)
    records = []
    for engine, (name, texts) in enumerate(outputs.items()):
        others = _texts(outputs, compared.choose(weights, without=engine))
        alone = data.metric.score(texts, data.everything)
        without = data.metric.score(others, data.everything)
        records.append(EngineRecord(name, alone, float(shares[engine]), without))
    return records


def _made_from_one(task: Task, outputs: Engines) -> list[str]:
    chrf = Chrf()
    distances = {
        name: 100 - float(chrf.score(chrf.measure(task.tune.corpus, texts).sum(axis=0)))
        for name, texts in outputs.items()
    }
    nearest, second, *_ = sorted(distances, key=distances.__getitem__)
    if distances[nearest] >= _TELLTALE_DISTANCE * distances[second]:
        return []
    return [
        f"The post-edits were plainly made from the output of {nearest} (chrF {100 - distances[nearest]:.0f}, against"
        f" {100 - distances[second]:.0f} for the next), so the other engines look worse than they are."
    ]

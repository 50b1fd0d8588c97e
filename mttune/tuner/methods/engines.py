"""Tuning the choice among several engines' output. The start is the engine that is best on the tuning text."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.stages import Stages
from mttune.rerank.engines import EngineChoice, EngineOutputs, doubts, expected_cost_settings, feature_names
from mttune.rerank.guarded import search_within_guards
from mttune.rerank.problem import Problem
from mttune.rerank.risk import AnchoredRisk
from mttune.search.loop import Budget
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints
from mttune.tuner.methods.weights import cross_validated, weight_plan
from mttune.tuner.run.deployment import ruled_out_notes
from mttune.tuner.run.outputs import MAIN_STUDY, Chosen, Outputs, Tuned
from mttune.tuner.run.result import EngineRecord
from mttune.tuner.task import Dataset, Task
from mttune.validation.folds import FEWEST_FOLDS

Engines = Mapping[str, Sequence[str]]

# An engine whose chrF distance from the post-edits is under this share of the next one's was their starting point.
_TELLTALE_DISTANCE = 0.7


def choose_engines(
    task: Task, outputs: Engines, tests: Engines | None, written: Engines | None, studies: Studies, folder: RunFolder
) -> Tuned:
    """`written` is `tests` before Unicode normalisation."""
    names, data = list(outputs), task.tune
    cost = expected_cost_settings(task.metric, EditCost().prepare(data.corpus))
    compared = EngineOutputs.of(names, list(outputs.values()), cost)
    pool = compared.pool()
    merits = np.array([task.metric.sign * data.metric.score(each, data.everything) for each in outputs.values()])
    start = np.zeros(len(pool.feature_names))
    start[: len(names)] = 0.01 * (merits - merits.min()) / (np.ptp(merits) or 1.0)  # for when the best is left out
    start[merits.argmax()] = 1.0
    unbounded = np.full(len(start), np.inf)
    statistics = data.metric.statistics(pool.hypotheses, pool.segments)
    problem = Problem(pool, task.metric, statistics, start, -unbounded, unbounded)
    sizes = np.array([len(references[0]) + 1.0 for references in data.corpus.references])
    plan = weight_plan(task, None)
    guards = task.default_guards(data)
    optimiser = partial(AnchoredRisk, seed=task.seed, doubts=doubts(len(names)), sizes=sizes)
    weights = start
    cross_validation = None
    notes = []
    if task.folds.count >= FEWEST_FOLDS:
        found = search_within_guards(plan, problem, guards, studies, MAIN_STUDY, Budget(None), folder, optimiser)
        weights = found.weights
        cross_validation = cross_validated(task, found.search, found.study)
        notes = ruled_out_notes(found.ruled_out)

    tune = _outputs("tune", data, outputs, compared, start, weights)
    test, shown = None, (data, outputs, compared)
    if task.test and tests:
        shown = task.test, tests, EngineOutputs.of(names, list(tests.values()), cost)
        test = _outputs("test", *shown, start, weights)
    choices = [EngineChoice(names, cost, each.tolist()) for each in (start, weights)]
    before, after = (dict(zip(feature_names(names), each.weights, strict=True)) for each in choices)
    picked = [Stages(choice=each).choose(list(written.values()))[1] for each in choices] if written else []
    score = shown[0].metric.score((test or tune).tuned, shown[0].everything)
    held_out = outputs if task.holds_out_tuning_text else shown[1]
    return Tuned(
        tune,
        test,
        cross_validation,
        after,
        [],
        caveats=_made_from_one(task, outputs),
        chosen=Chosen(choices[1], choices[0], _records(*shown, weights), score, held_out),
        added_start=before,
        notes=notes,
        written_test=replace(test, start=picked[0], tuned=picked[1]) if test and picked else None,
    )


def _texts(outputs: Engines, engines: Ints) -> list[str]:
    return [texts[engine] for engine, *texts in zip(engines.tolist(), *outputs.values(), strict=True)]


def _outputs(
    basis: str, data: Dataset, outputs: Engines, compared: EngineOutputs, start: Floats, weights: Floats
) -> Outputs:
    before = _texts(outputs, compared.choose(start))
    after = _texts(outputs, compared.choose(weights))
    return Outputs(basis, data.everything, before, after)


def _records(data: Dataset, outputs: Engines, compared: EngineOutputs, weights: Floats) -> list[EngineRecord]:
    shares = np.bincount(compared.choose(weights), minlength=len(outputs)) / len(data.corpus)
    records = []
    for engine, (name, texts) in enumerate(outputs.items()):
        others = _texts(outputs, compared.choose(weights, without=engine))
        alone, without = (data.metric.score(each, data.everything) for each in (texts, others))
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

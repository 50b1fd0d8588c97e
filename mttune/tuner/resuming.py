"""Resuming a run: what must stay the same, and the defaults that a run keeps from when it was begun."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.objectives.metric import MetricScore
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.search.storage import without_password
from mttune.support.messages import listed, notice
from mttune.tuner.task import Task

TaskBuilder = Callable[[Corpus, Corpus | None], Task]


def run_inputs(task: Task, config: Config, parameters: Parameters) -> dict[str, Any]:
    """Return what must stay the same for a run to be resumed. Budgets, workers and the sampler may change."""
    corpus = task.tune.corpus
    return {
        "metric": task.metric.signature(corpus),
        "tuning data": corpus.digest,
        "test data": task.test and task.test.corpus.digest,
        "parameters": {
            "start": parameters.start,
            "limits": {
                name: entry.model_dump(exclude_defaults=True)
                for name, entry in config.params.items()
            },
        },
        "optimizer": task.optimizer,
        "seed": config.seed,
        "folds": config.search.folds,
        "pruning": config.search.prune,
        "subword joining": config.join_subwords,
        "guards and objectives": [
            {
                label: guard.model_dump(exclude_none=True)
                for label, (_, guard) in task.guards.items()
            },
            {label: objective.signature() for label, objective in task.watched.items()},
        ],
        "storage": config.search.storage and without_password(config.search.storage),
    }


def resumed_task(task: Task, build: TaskBuilder, folder: RunFolder) -> Task:
    """Return the task with the earlier defaults that the folder's trials were scored with, if there are any.

    A metric may have had another tokeniser then, and scores of two kinds cannot be compared.
    `build` makes the task again from its tuning and test sets. Any other difference from the stored run is left
    for `RunFolder.claim` to refuse.
    """
    if not folder.has_results:
        return task
    stored = folder.manifest.inputs
    changed = _changed_metrics(task, stored)
    if not changed:
        return task

    tuning = replace(task.tune.corpus, earlier_defaults=changed)
    testing = replace(task.test.corpus, earlier_defaults=changed) if task.test else None
    earlier_task = build(tuning, testing)
    kept = changed - _changed_metrics(earlier_task, stored)
    if not kept:
        return task
    notice(
        f"{folder.path} was begun with other defaults for {listed(sorted(kept))}, and keeps them so that its trials"
        " can be compared; a new folder (-o) gets today's"
    )
    return earlier_task


def _changed_metrics(task: Task, stored: Mapping[str, Any]) -> frozenset[str]:
    """Return the names of the task's metrics, guards and objectives whose signatures differ from the stored ones."""
    pairs = [(task.tune.metric, stored.get("metric"))]
    _, watched_signatures = stored.get("guards and objectives", ({}, {}))
    for label, objective in task.watched.items():
        if isinstance(objective, MetricScore) and label in watched_signatures:
            pairs.append((objective.cached, watched_signatures[label]))
    corpus = task.tune.corpus
    return frozenset(
        cached.metric.name
        for cached, signature in pairs
        if cached.metric.signature(corpus) != signature
    )

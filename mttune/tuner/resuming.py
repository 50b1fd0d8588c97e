"""Resuming a run that was begun when a metric had other defaults, such as another tokeniser.

Its trials were scored with those defaults, and scores of two kinds cannot be compared. So it keeps them.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.objectives.metric import MetricScore
from mttune.pipeline.folder import RunFolder
from mttune.support.messages import listed, notice
from mttune.tuner.task import Task

TaskBuilder = Callable[[Corpus, Corpus | None], Task]


def resumed_task(task: Task, build: TaskBuilder, folder: RunFolder) -> Task:
    """Return the task with the earlier defaults that the folder's trials were scored with, if there are any.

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
    return frozenset(cached.metric.name for cached, signature in pairs if cached.metric.signature(corpus) != signature)

"""Resuming a run: the inputs that must not change, and the defaults that an older run keeps.

A run folder's manifest records its inputs, and `RunFolder.claim` refuses to go on with others. A
metric is recorded by its signature, which is a string of all its settings.

A folder has results once a trial has finished in it. A task's `trial_measures` are its further
objectives and the quantities that the user constrains, by label.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.objectives.metric import MetricObjective
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.search.storage import without_password
from mttune.support.messages import join_words, notice
from mttune.tuner.task import Task

# The keys of the two inputs that may be revised (`revising.py`).
PARAMETERS = "parameters"
MEASURES = "guards and objectives"

TaskBuilder = Callable[[Corpus, Corpus | None], Task]  # takes the tuning set and any test set


def run_inputs(task: Task, config: Config, parameters: Parameters) -> dict[str, Any]:
    """Return the inputs that a run of `tune` records, and checks when it is resumed.

    The budget, the workers and the sampler are not among them. Errors show these keys to the user.
    `parameters` are the system's, with their baseline values.
    """
    corpus = task.tune.corpus
    parameter_limits = {
        name: entry.model_dump(exclude_defaults=True) for name, entry in config.params.items()
    }
    constraint_limits = {
        label: limits.model_dump(exclude_none=True)
        for label, (_, limits) in task.constraints.items()
    }
    signatures = {label: objective.signature() for label, objective in task.trial_measures.items()}
    storage = config.search.storage
    return {
        "metric": task.metric.signature(corpus),
        "tuning data": corpus.digest,
        "test data": task.test.corpus.digest if task.test else None,
        PARAMETERS: {"start": parameters.baseline, "limits": parameter_limits},
        "optimizer": task.optimizer,
        "seed": config.seed,
        "folds": config.search.folds,
        "pruning": config.search.prune,
        "subword joining": config.join_subwords,
        MEASURES: [constraint_limits, signatures],
        "storage": without_password(storage) if storage else storage,
    }


def keep_stored_defaults(task: Task, build_task: TaskBuilder, folder: RunFolder) -> Task:
    """Return the task with an earlier release's metric defaults, if the folder's trials used them.

    A metric may have had another tokeniser then, and scores of the two kinds cannot be compared.
    Any other difference from the stored run is left for `RunFolder.claim` to refuse.

    `build_task` makes the same task for other corpora. A corpus's `earlier_defaults` names the
    metrics that take the old defaults when they are prepared for it.
    """
    if not folder.has_results:
        return task
    stored_inputs = folder.manifest.inputs
    changed = _changed_metrics(task, stored_inputs)
    if not changed:
        return task

    tuning = replace(task.tune.corpus, earlier_defaults=changed)
    testing = replace(task.test.corpus, earlier_defaults=changed) if task.test else None
    earlier_task = build_task(tuning, testing)
    restored = changed - _changed_metrics(earlier_task, stored_inputs)
    if not restored:
        return task
    notice(
        f"{folder.path} was begun with other defaults for {join_words(sorted(restored))}, and keeps"
        " them so that its trials can be compared; a new folder (-o) gets the current ones"
    )
    return earlier_task


def _changed_metrics(task: Task, stored_inputs: Mapping[str, Any]) -> frozenset[str]:
    """Return the names of the task's metrics whose signatures differ from the stored ones.

    Those are the tuned metric, and any metric that is a further objective or is constrained.
    """
    metrics_and_signatures = [(task.metric, stored_inputs.get("metric"))]
    _, stored_signatures = stored_inputs.get(MEASURES, ({}, {}))
    for label, objective in task.trial_measures.items():
        if isinstance(objective, MetricObjective) and label in stored_signatures:
            metrics_and_signatures.append((objective.cached.metric, stored_signatures[label]))
    return frozenset(
        metric.name
        for metric, stored_signature in metrics_and_signatures
        if metric.signature(task.tune.corpus) != stored_signature
    )

"""Starting or resuming a run of `tune` in its locked folder, before any trial is made.

A run's inputs are what its manifest records of its config (`resuming.py`). Once the folder has
results, meaning a finished trial, only a few of them may be revised (`revising.py`). A live system,
`method.live`, is one that decodes; it is None for fixed n-best lists.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

from mttune.metrics.base import Metric
from mttune.metrics.stored import check_no_secret
from mttune.objectives.metric import MetricObjective
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.folder import (
    JOURNAL,
    SYSTEM,
    RunFolder,
)
from mttune.pipeline.manifest import RunKind
from mttune.pipeline.migration.manifest import earlier_inputs
from mttune.search.storage import open_studies
from mttune.search.studies import Studies
from mttune.support.messages import notice
from mttune.tuner import revising
from mttune.tuner.methods.black_box.search import BLACK_BOX
from mttune.tuner.methods.selection import TuningMethod
from mttune.tuner.request import TuneRequest
from mttune.tuner.resuming import MEASURES, PARAMETERS, keep_stored_defaults, run_inputs
from mttune.tuner.setup import Setup
from mttune.tuner.task import Task


def open_run_studies(config: Config, folder: RunFolder) -> AbstractContextManager[Studies]:
    """Open the run's studies, in its folder or in the database that the config names."""
    return open_studies(folder.path / JOURNAL, config.search.storage, folder.name)


def start_or_resume(setup: Setup, metric: Metric, folder: RunFolder) -> tuple[Task, TuneRequest]:
    """Build the task, and record its inputs in the run folder. Also return what this call asks for.

    Raise InputError if the folder has results that cannot be carried over to these inputs.
    """
    config = setup.config
    method = setup.method
    build_task = partial(setup.build_task, metric)
    # A run that an earlier release began keeps that release's defaults for its metrics.
    task = keep_stored_defaults(build_task(setup.tuning, setup.testing), build_task, folder)
    if config.corrections is not None and not task.metric.reads_references:
        cause = f"{task.metric.name} does not look at post-edits, so it cannot teach corrections"
        raise setup.origin.error(("corrections",), cause)

    # The fingerprints are digests of the system, or of its n-best lists.
    inputs = method.fingerprints | run_inputs(task, config, method.parameters)
    last_request = TuneRequest.last(folder.manifest)
    request = TuneRequest.of_call(config, inputs, last_request)
    if folder.has_results:
        revised = _revise(setup, task, inputs, folder)
        is_same_search = bool(folder.last_result()) and PARAMETERS not in revised
        names_a_choice = "choose" in config.search.model_fields_set
        only_chooses = is_same_search and request.only_picks_after(last_request, names_a_choice)
        if only_chooses:  # the search's budget stays on record
            request = replace(request, trials=last_request.trials)
        task = replace(task, only_chooses=only_chooses, has_adapted=folder.manifest.has_adapted)
    else:  # a run that already stores a secret must still resume
        _check_no_secrets(task, method, setup.origin)
    folder.claim(RunKind.TUNE, inputs, _as_earlier_releases(inputs, task, method))

    # Early runs made their folds from single sentences rather than blocks. Such a search that has
    # kept a fold for validation must keep the same one.
    has_validation_split = task.optimizer == BLACK_BOX or config.fine_tune is not None
    if has_validation_split and not folder.manifest.folds_in_blocks:
        task = replace(task, folds_in_blocks=False)
    if task.only_chooses:
        notice(f"choosing among the finished trials in {folder.path}; --trials would add more")
    elif folder.has_results:
        notice(f"resuming the run in {folder.path}")
    return task, request


def _revise(setup: Setup, task: Task, inputs: Mapping[str, Any], folder: RunFolder) -> list[str]:
    """Record any new ranges, objectives and constraints, and return the keys of those inputs.

    Raise InputError, with the folder unchanged, if the run's trials cannot be carried over.
    """
    method = setup.method
    stored_inputs = folder.manifest.inputs
    unrevised = revising.as_if_unrevised(inputs, stored_inputs, setup.config)
    details = {MEASURES: revising.describe_changed_measures(inputs, stored_inputs)}
    folder.check_inputs(unrevised, _as_earlier_releases(unrevised, task, method), details)

    revised = revising.revised_keys(inputs, stored_inputs)
    if revised:
        with open_run_studies(setup.config, folder) as studies:
            revising.prepare_studies(revised, method, folder, studies)
        folder.record_revision({key: inputs[key] for key in revised})
    return revised


def _as_earlier_releases(
    inputs: Mapping[str, Any], task: Task, method: TuningMethod
) -> dict[str, Any]:
    """Return the inputs that earlier releases recorded otherwise, so that their runs resume too."""
    earlier = earlier_inputs(inputs, task.tune.corpus, task.test.corpus if task.test else None)
    if method.live:
        earlier[SYSTEM] = method.live.earlier_fingerprint
    return earlier


def _check_no_secrets(task: Task, method: TuningMethod, origin: ConfigOrigin) -> None:
    """Refuse an API key in a parameter or in a metric's command, since a run stores them as is."""
    if method.live:
        loading.check_no_secret_parameter(method.live, origin)
    check_no_secret(task.metric)
    if task.tune.second_metric:
        check_no_secret(task.tune.second_metric.metric)
    for objective in task.trial_measures.values():
        if isinstance(objective, MetricObjective):
            check_no_secret(objective.cached.metric)

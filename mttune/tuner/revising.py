"""Revising a run that has results: the changes to its config that keep its finished trials.

The ranges and choices in [params] may change, if they still cover those trials. So may the further
objectives, the constraints and `choose`. Any other change is refused (`resuming.py`).

A run's inputs are what its manifest records of its config. Its request is what the last call that
finished had asked for. A folder has results once a trial has finished in it.
"""

import json
from collections.abc import Mapping
from typing import Any

from mttune.params import format_value, is_same_value
from mttune.pipeline.config.keys import BEST_TRIAL, OBJECTIVE_OF_CHOICE, Config
from mttune.pipeline.config.objectives import with_objective
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.manifest import Manifest
from mttune.search.labels import ChoiceLabels
from mttune.search.restating import value_left_out
from mttune.search.studies import Studies
from mttune.support.tables import to_json_data
from mttune.tuner.methods.black_box.search import BLACK_BOX, study_name
from mttune.tuner.methods.selection import TuningMethod
from mttune.tuner.methods.stored_rounds import reopen_rounds, weight_left_out
from mttune.tuner.resuming import MEASURES, PARAMETERS


def with_objective_to_choose_by(config: Config, manifest: Manifest | None) -> Config:
    """Return the config with the objective that `fastest` or `cheapest` needs, if it lacks that.

    A trial's number refers to the front that the last call showed, so it keeps that call's.
    """
    rule = config.search.choose
    if isinstance(rule, int) and manifest:
        rule = manifest.request.get("last rule", BEST_TRIAL)
    if rule in OBJECTIVE_OF_CHOICE:
        return with_objective(config, OBJECTIVE_OF_CHOICE[str(rule)])
    return config


def request_of(config: Config, inputs: Mapping[str, Any], manifest: Manifest) -> dict[str, Any]:
    """Return what a call asks for: its budget, and all that picks among the finished trials."""
    search = config.search
    last_rule = search.choose
    if isinstance(last_rule, int):
        last_rule = manifest.request.get("last rule", BEST_TRIAL)
    constraint_limits, _ = inputs[MEASURES]
    return {
        "trials": search.trials,
        "choose": search.choose,
        "last rule": last_rule,
        "margin": search.margin,
        "guards": constraint_limits,
    }


def only_picks_another_point(
    request: Mapping[str, Any], inputs: Mapping[str, Any], folder: RunFolder
) -> bool:
    """Return whether a call asks for another point of a finished search, and not for more trials.

    Such a call need not repeat the `--trials` or `--seconds` that ended the search.
    """
    stored_inputs = folder.manifest.inputs
    if not folder.last_result() or _differs(inputs, stored_inputs, PARAMETERS):
        return False
    stored_limits, _ = stored_inputs.get(MEASURES, ({}, {}))
    # A run of an earlier release has no request on record.
    last = {"choose": BEST_TRIAL, "guards": stored_limits} | folder.manifest.request
    if (request["trials"] or 0) > (last.get("trials") or 0):
        return False
    is_new_choice = any(request[key] != last.get(key) for key in ("choose", "margin", "guards"))
    return is_new_choice or isinstance(request["choose"], int)


def as_if_unrevised(
    inputs: Mapping[str, Any], stored_inputs: Mapping[str, Any], config: Config
) -> dict[str, Any]:
    """Return a call's inputs with the stored values in place of those that may be revised.

    What still differs from the stored inputs cannot be accepted, such as the settings of an
    objective that keeps its name.
    """
    unrevised = dict(inputs)
    if PARAMETERS in stored_inputs:
        unrevised[PARAMETERS] = stored_inputs[PARAMETERS]
    # The trials of fine-tuning cannot be measured again, since their models are deleted.
    if MEASURES in stored_inputs and config.fine_tune is None:
        stored_limits, stored_signatures = stored_inputs[MEASURES]
        _, signatures = inputs[MEASURES]
        kept = {label: signatures.get(label, stored) for label, stored in stored_signatures.items()}
        unrevised[MEASURES] = [stored_limits, kept]
    return unrevised


def revised_keys(inputs: Mapping[str, Any], stored_inputs: Mapping[str, Any]) -> list[str]:
    """Return the keys of the inputs that may be revised, and that differ from the stored ones."""
    return [key for key in (PARAMETERS, MEASURES) if _differs(inputs, stored_inputs, key)]


def prepare_studies(
    revised: list[str], method: TuningMethod, folder: RunFolder, studies: Studies
) -> None:
    """Raise InputError if the trials cannot be carried over, or else archive what must be redone.

    `revised` has the keys of the inputs that have changed. A black-box search and the feedback loop
    carry their trials over when they open their study.
    """
    parameters = method.parameters
    obstacle = _changed_baseline(folder.manifest.inputs[PARAMETERS]["start"], parameters)
    obstacle = obstacle or _trial_left_out(method, studies)
    if obstacle:
        raise folder.changed_inputs_error([PARAMETERS], obstacle)

    if method.live is None:
        studies.archive()  # searching fixed n-best lists again decodes nothing
    elif method.optimizer != BLACK_BOX:
        reopen_rounds(studies, has_new_bounds=PARAMETERS in revised)


def _differs(inputs: Mapping[str, Any], stored_inputs: Mapping[str, Any], key: str) -> bool:
    """Return whether an input differs from the stored one, counting 2.0 as different from 2."""
    new = json.dumps(to_json_data(inputs[key]), sort_keys=True)
    return new != json.dumps(stored_inputs.get(key), sort_keys=True)


def _changed_baseline(stored: Mapping[str, Any], parameters: Parameters) -> str | None:
    """Return a clause on how the baseline differs from the stored one, or None if it does not."""
    baseline = parameters.baseline
    for name in {**stored, **baseline}:
        if name not in stored:
            return f"{name} is new"
        if name not in baseline:
            return f"{name} is gone"
        if not is_same_value(stored[name], baseline[name]):
            old = format_value(stored[name])
            return f"the baseline's {name} was {old}, and is now {format_value(baseline[name])}"
    return None


def _trial_left_out(method: TuningMethod, studies: Studies) -> str | None:
    """Return a clause on a finished trial that the new [params] does not cover, or None."""
    parameters = method.parameters
    clauses = []
    if method.optimizer == BLACK_BOX:
        labels = ChoiceLabels(parameters.space())
        baseline = labels.to_labels(parameters.baseline)
        # After fine-tuning, the study's name has a prefix for the model.
        for name in studies.active_names():
            if name.rpartition("/")[2] == study_name(labels):
                clauses.append(value_left_out(studies.trials(name), labels.space, baseline))
    elif method.live:
        clauses.append(weight_left_out(studies, parameters))

    clause = next(filter(None, clauses), None)
    return clause and f"{clause}, which [params] now leaves out"

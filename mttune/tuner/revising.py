"""Revising a run that has results: the changes to its config that keep its finished trials.

The ranges and choices in [params] may change, if they still cover those trials. So may the further
objectives and the constraints. Any other change is refused (`resuming.py`).

A run's inputs are what its manifest records of its config. A folder has results once a trial has
finished in it.
"""

import json
from collections.abc import Mapping
from typing import Any

from mttune.params import format_value, is_same_value
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.search.labels import ChoiceLabels
from mttune.search.restating import value_left_out
from mttune.search.studies import Studies
from mttune.support.tables import to_json_data
from mttune.tuner.methods.black_box.search import BLACK_BOX, study_name
from mttune.tuner.methods.selection import TuningMethod
from mttune.tuner.methods.stored_rounds import reopen_rounds, weight_left_out
from mttune.tuner.resuming import MEASURES, PARAMETERS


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


def describe_changed_measures(inputs: Mapping[str, Any], stored_inputs: Mapping[str, Any]) -> str:
    """Return a clause on an objective that keeps its name but not its settings, or else ""."""
    _, stored_signatures = stored_inputs.get(MEASURES, ({}, {}))
    _, signatures = inputs[MEASURES]
    for label, signature in signatures.items():
        if stored_signatures.get(label, signature) != signature:
            return f"{label} has other settings or code; to measure it anew, first run without it"
    return ""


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

    for clause in clauses:
        if clause:
            return f"{clause}, which [params] now leaves out"
    return None

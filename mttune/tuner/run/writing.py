"""Writing a run's result files: its parameters, its outputs, its models and result.json.

The files are written into a staging folder, which `RunFolder.commit` then moves into place, so they
change together or not at all. The commit also deletes each `outdated` file that is not rewritten.

A stage is one step of a run, and its `Artifacts` are the files and models that it wants saved. The
deployed parameters go in best.toml. If held-out text rejected what the search found, those are the
baseline's (`start_params`), and what was found goes in rejected.toml. `OUTPUTS` are the .hyp files
of translations. The keywords of `commit` update the manifest, the folder's record of the run.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.nbest.weights_file import with_warning
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.metrics.stored import metric_to_data
from mttune.params import are_same_values
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    OUTPUTS,
    REJECTED,
    RESULT_FILE,
    WEIGHTS,
    RunFolder,
)
from mttune.pipeline.manifest import RunKind
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import save_stages
from mttune.pipeline.stored_test_set import StoredTestSet
from mttune.rerank.engines import EngineChoice
from mttune.support.files import write_lines, write_text
from mttune.support.tables import to_json_data
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, WeightsFormatter
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.task import Task


def write_results(
    folder: RunFolder,
    task: Task,
    tuned: TunedStages,
    result: TuneResult,
    format_weights: WeightsFormatter | None = None,
    weights_name: str = WEIGHTS,
) -> None:
    """Write all the files of a finished `tune` or `adapt` run, as one commit.

    `format_weights` turns parameters into the decoder's own config, such as a moses.ini, which is
    saved as `weights_name`.
    """
    artifacts = tuned.artifacts(result)
    rejected_weights_name = f"rejected.{weights_name}"
    outdated = [*OUTPUTS, *CORRECTIONS_FILES, REJECTED, rejected_weights_name, *artifacts.folders]
    with folder.commit(outdated, **_scoring_settings(task, folder)) as staging:
        corrections_table = _save_artifacts(staging, artifacts, result)
        best, rejected = _params_files(tuned, artifacts, result)
        best = replace(best, corrections=corrections_table)

        best.write(staging / BEST, result.signature, result.verdict)
        _write_weights(staging / weights_name, best, format_weights)
        if rejected:
            rejected.write(staging / REJECTED, result.signature, result.verdict)
            _write_weights(staging / rejected_weights_name, rejected, format_weights)
        _write_hypotheses_and_result(staging, tuned, result)
        if task.test and folder.manifest.kind is RunKind.ADAPT:
            test_output = tuned.hypotheses(result)["test.hyp"]
            StoredTestSet.of_output(task.test.corpus, test_output).write(staging)


def write_relearned(
    folder: RunFolder,
    task: Task,
    tuned: TunedStages,
    result: TuneResult,
    engine_choice: EngineChoice | None,
    best: ParamsFile,
    forgotten: list[str],
) -> None:
    """Write the corrections that `learn` has learned and judged again, as one commit.

    `engine_choice` and `best` are the run's earlier stages, which stay as they are. A run that
    `tune` made also keeps its result.json and .hyp files. `forgotten` has the digests of the names
    of all the documents and editors that were taken out.
    """
    artifacts = replace(tuned.artifacts(result), engine_choice=engine_choice)
    keeps_result = folder.manifest.kind is RunKind.TUNE
    outdated = [] if keeps_result else [REJECTED, *OUTPUTS]
    scoring = _scoring_settings(task, folder)
    # `has_learned` records that the log now has post-edits beyond the run's first inputs.
    with folder.commit(outdated, has_learned=True, forgotten=forgotten, **scoring) as staging:
        corrections_table = _save_artifacts(staging, artifacts, result)
        best = replace(best, corrections=corrections_table)
        best.write(staging / BEST, result.signature, result.verdict)
        if not keeps_result:
            _write_hypotheses_and_result(staging, tuned, result)


def _params_files(
    tuned: TunedStages, artifacts: Artifacts, result: TuneResult
) -> tuple[ParamsFile, ParamsFile | None]:
    """Return the content of best.toml, and that of rejected.toml if the result was rejected."""
    warning = None
    if not result.improved and not are_same_values(result.params, result.start_params):
        warning = f"these tuned values did not prove better than the baseline. {result.verdict}"
    # `tables` are further tables of the file, such as [fine_tune].
    tuned_file = ParamsFile(tuned.system_params(result.params), warning, **artifacts.tables)
    if not result.is_rejected:
        return tuned_file, None
    # `kept_start` marks the values as the baseline's.
    baseline_file = ParamsFile(tuned.system_params(result.start_params), kept_start=True)
    return baseline_file, tuned_file


def _write_weights(path: Path, params: ParamsFile, format_weights: WeightsFormatter | None) -> None:
    """Write the parameters, with any warning, as the decoder's own config if it has one."""
    if format_weights is None:
        return
    text = format_weights(params.params)
    if text:
        write_text(path, with_warning(text, params.warning))


def _scoring_settings(task: Task, folder: RunFolder) -> dict[str, Any]:
    """Return the manifest's fields that let `learn` score the run in the same way later."""
    return {
        "metric": metric_to_data(task.metric, folder.path),
        "raw_text": task.tune.corpus.raw_text,
    }


def _save_artifacts(
    staging: Path, artifacts: Artifacts, result: TuneResult
) -> dict[str, Any] | None:
    """Write the stages' files, folders and any model of corrections.

    Return best.toml's table that describes that model, or None if there is no model.
    """
    for name, text in artifacts.files.items():
        write_text(staging / name, text)
    for name, source in artifacts.folders.items():
        if source is not None:
            shutil.copytree(source, staging / name)
    if artifacts.corrections is None:
        return None
    stages = Stages(
        choice=artifacts.engine_choice, corrections=artifacts.corrections, lang=result.lang
    )
    return save_stages(stages, staging)


def _write_hypotheses_and_result(staging: Path, tuned: TunedStages, result: TuneResult) -> None:
    """Write the .hyp files and result.json, which leaves out the run folder's own path."""
    for name, lines in tuned.hypotheses(result).items():
        write_lines(staging / name, lines)
    stored = to_json_data(replace(result, folder=Path()))
    write_text(staging / RESULT_FILE, json.dumps(stored, ensure_ascii=False, indent=1) + "\n")

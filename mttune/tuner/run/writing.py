"""Writing a run's result files: its parameters, its outputs, its models and its verdict."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.nbest.weights_file import with_warning
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.metrics.stored import metric_to_data
from mttune.params import same_values
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    OUTPUTS,
    REJECTED,
    RESULT_FILE,
    WEIGHTS,
    RunFolder,
)
from mttune.pipeline.manifest import Kind
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import save_stages
from mttune.rerank.engines import EngineChoice
from mttune.support.files import write_lines, write_text
from mttune.support.tables import plain
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, WeightsWriter
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task


def write_results(
    folder: RunFolder,
    task: Task,
    tuned: Tuned,
    result: TuneResult,
    weights_file: WeightsWriter,
    weights_name: str = WEIGHTS,
) -> None:
    """Write all the files of a finished run, as one commit."""
    artifacts = tuned.artifacts(result)
    outdated = [
        *OUTPUTS,
        *CORRECTIONS_FILES,
        REJECTED,
        f"rejected.{weights_name}",
        *artifacts.folders,
    ]
    with folder.commit(outdated, **_how_judged(task, folder)) as staging:
        corrections = _save_artifacts(staging, artifacts, result)
        best, rejected = _params_files(tuned, artifacts, result)
        best = replace(best, corrections=corrections)

        best.write(staging / BEST, result.signature, result.verdict)
        _write_weights(staging / weights_name, best, weights_file)
        if rejected:
            rejected.write(staging / REJECTED, result.signature, result.verdict)
            _write_weights(staging / f"rejected.{weights_name}", rejected, weights_file)
        _write_outputs(staging, tuned, result)


def _params_files(
    tuned: Tuned, artifacts: Artifacts, result: TuneResult
) -> tuple[ParamsFile, ParamsFile | None]:
    """Return the parameters to deploy, and those that the search found if they were rejected."""
    warning = None
    if not result.improved and not same_values(result.params, result.start_params):
        warning = f"these tuned values did not prove better than the start. {result.verdict}"
    found = ParamsFile(tuned.system_params(result.params), warning, **artifacts.tables)
    if not result.is_rejected:
        return found, None
    return ParamsFile(tuned.system_params(result.start_params), kept_start=True), found


def _write_weights(path: Path, params: ParamsFile, weights_file: WeightsWriter) -> None:
    """Write the parameters as the decoder's own config, if it has one."""
    if text := weights_file(params.params):
        write_text(path, with_warning(text, params.warning))


def write_relearned(
    folder: RunFolder,
    task: Task,
    tuned: Tuned,
    result: TuneResult,
    choice: EngineChoice | None,
    best: ParamsFile,
    forgotten: list[str],
) -> None:
    """Write the corrections that `learn` has judged anew, as one commit.

    The earlier stages stay as they are. So does the result of tuning a system, which is not repeated.
    """
    artifacts = replace(tuned.artifacts(result), choice=choice)
    keeps_result = folder.manifest.kind is Kind.TUNE
    outdated = [] if keeps_result else [REJECTED, *OUTPUTS]
    with folder.commit(
        outdated, has_learned=True, forgotten=forgotten, **_how_judged(task, folder)
    ) as staging:
        best = replace(best, corrections=_save_artifacts(staging, artifacts, result))
        best.write(staging / BEST, result.signature, result.verdict)
        if not keeps_result:
            _write_outputs(staging, tuned, result)


def _how_judged(task: Task, folder: RunFolder) -> dict[str, Any]:
    """Return the manifest's fields that let `learn` judge the run in the same way."""
    return {
        "metric": metric_to_data(task.metric, folder.path),
        "raw_text": task.tune.corpus.raw_text,
    }


def _save_artifacts(
    folder: Path, artifacts: Artifacts, result: TuneResult
) -> dict[str, Any] | None:
    """Write the stages' files and any learned model, and return what best.toml says of that model."""
    for name, text in artifacts.files.items():
        write_text(folder / name, text)
    for name, source in artifacts.folders.items():
        if source is not None:
            shutil.copytree(source, folder / name)
    if artifacts.corrections is None:
        return None
    return save_stages(Stages(None, artifacts.choice, artifacts.corrections, result.lang), folder)


def _write_outputs(folder: Path, tuned: Tuned, result: TuneResult) -> None:
    for name, lines in tuned.hypotheses(result).items():
        write_lines(folder / name, lines)
    stored = plain(replace(result, folder=Path()))
    write_text(folder / RESULT_FILE, json.dumps(stored, ensure_ascii=False, indent=1) + "\n")

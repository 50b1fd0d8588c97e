"""What a run writes down: its resolved config, its inputs' hashes, and its results."""

import json
import shutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.nbest.weights_file import with_warning
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.testset import Corpus
from mttune.corpus.toml_file import write_toml
from mttune.metrics.base import Metric
from mttune.metrics.specs import is_fitted_file
from mttune.metrics.stored import describe_metric, metric_to_data
from mttune.params import same_values
from mttune.pipeline.config.keys import OPTIMIZERS, Config, Origin
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import (
    FITTED,
    OUTPUTS,
    REJECTED,
    RESOLVED,
    RESULT_FILE,
    WEIGHTS,
    RunFolder,
)
from mttune.pipeline.manifest import Kind
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import save_stages
from mttune.rerank.engines import EngineChoice
from mttune.search.storage import without_password
from mttune.support.files import is_a_file, write_lines, write_text
from mttune.support.tables import plain
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, WeightsWriter
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task


def run_inputs(task: Task, config: Config, parameters: Parameters) -> dict[str, Any]:
    """What must stay the same for a run to be resumed. Budgets, workers and the sampler may change."""
    corpus = task.tune.corpus
    return {
        "metric": task.metric.signature(corpus),
        "tuning data": corpus.digest,
        "test data": task.test and task.test.corpus.digest,
        "parameters": {
            "start": parameters.start,
            "limits": {name: entry.model_dump(exclude_defaults=True) for name, entry in config.params.items()},
        },
        "optimizer": task.optimizer,
        "seed": config.seed,
        "folds": config.search.folds,
        "pruning": config.search.prune,
        "subword joining": config.join_subwords,
        "guards and objectives": [
            {label: guard.model_dump(exclude_none=True) for label, (_, guard) in task.guards.items()},
            {label: objective.signature() for label, objective in task.watched.items()},
        ],
        "storage": config.search.storage and without_password(config.search.storage),
    }


def write_resolved(
    folder: RunFolder, task: Task, config: Config, origin: Origin, system: Mapping[str, Any], in_memory: Collection[str]
) -> None:
    """The config with defaults filled in and paths made absolute. It is a working config itself."""
    target = folder.path / RESOLVED
    if origin.file and target.exists() and origin.file.samefile(target):
        return  # the user may have edited it, and it says what is run
    with folder.commit() as staging:
        _write_resolved(folder, staging, task, config, origin, system, in_memory)


def _write_resolved(
    folder: RunFolder,
    staging: Path,
    task: Task,
    config: Config,
    origin: Origin,
    system: Mapping[str, Any],
    in_memory: Collection[str],
) -> None:

    def absolute(name: str) -> str:
        return str(origin.path(name).absolute())

    content = config.model_dump(exclude_none=True, exclude={"output", "fit"})
    for data in filter(None, [content["tune"], content.get("test"), content.get("fine_tune", {}).get("general")]):
        data.update({key: absolute(v) if isinstance(v, str) else list(map(absolute, v)) for key, v in data.items()})
    for part, dataset in {"tune": task.tune, "test": task.test}.items():
        if dataset and any(key.startswith(part) for key in in_memory):
            saved = _saved(dataset.corpus, staging, folder.path.absolute() / f"{part}.jsonl")
            content[part] = {"nbest": content[part]["nbest"], **saved}
    metric = str((folder.path / FITTED).absolute()) if config.fit else config.metric
    content["metric"] = _resolved_metric(metric, task.metric, origin)
    if task.tune.second:
        content["second_metric"] = _resolved_metric(config.second_metric, task.tune.second.metric, origin)
    search = content["search"] | ({"optimizer": task.optimizer} if task.optimizer in OPTIMIZERS else {})
    fixes = {"cache": absolute, "storage": without_password}
    search.update({key: fix(search[key]) for key, fix in fixes.items() if key in search})
    for key, specs in content.get("corrections", {}).items():
        content["corrections"][key] = [absolute(spec) if is_a_file(origin.path(spec)) else spec for spec in specs]
    content.update(system={key: value for key, value in system.items() if value is not None}, search=search)
    write_toml(staging / RESOLVED, plain(content), "The settings that this run used.")


def _saved(corpus: Corpus, staging: Path, path: Path) -> dict[str, Any]:
    """Write text that came from memory to a file, and return the keys that name it."""
    columns = {
        "source": corpus.sources,
        "reference": corpus.references if corpus.has_references else None,
        "doc": corpus.docs or corpus.doc_names,
        "editor": corpus.editors,
        "time": corpus.times,
    }
    rows = ({name: texts[row] for name, texts in columns.items() if texts} for row in range(len(corpus)))
    write_lines(staging / path.name, (json.dumps(row, ensure_ascii=False) for row in rows))
    return {"references": [str(path)]} if corpus.has_references else {"source": str(path)}


def _resolved_metric(given: Any, metric: Metric, origin: Origin) -> Any:
    if isinstance(given, str) and is_fitted_file(given):
        return str(origin.path(given).absolute())
    data = describe_metric(metric, None)
    return {"name": data["metric"], **data.get("settings", {})}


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
    outdated = [*OUTPUTS, REJECTED, f"rejected.{weights_name}", *artifacts.folders]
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


def _params_files(tuned: Tuned, artifacts: Artifacts, result: TuneResult) -> tuple[ParamsFile, ParamsFile | None]:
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
    folder: RunFolder, task: Task, tuned: Tuned, result: TuneResult, choice: EngineChoice | None, best: ParamsFile
) -> None:
    """Write the corrections that `learn` has judged anew, as one commit.

    The earlier stages stay as they are. So does the result of tuning a system, which is not repeated.
    """
    artifacts = replace(tuned.artifacts(result), choice=choice)
    keeps_result = folder.manifest.kind is Kind.TUNE
    outdated = [] if keeps_result else [REJECTED, *OUTPUTS]
    with folder.commit(outdated, has_learned=True, **_how_judged(task, folder)) as staging:
        best = replace(best, corrections=_save_artifacts(staging, artifacts, result))
        best.write(staging / BEST, result.signature, result.verdict)
        if not keeps_result:
            _write_outputs(staging, tuned, result)


def _how_judged(task: Task, folder: RunFolder) -> dict[str, Any]:
    """Return the manifest's fields that let `learn` judge the run in the same way."""
    return {"metric": metric_to_data(task.metric, folder.path), "raw_text": task.tune.corpus.raw_text}


def _save_artifacts(folder: Path, artifacts: Artifacts, result: TuneResult) -> dict[str, Any] | None:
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

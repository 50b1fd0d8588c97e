"""resolved.toml: a run's config with its defaults filled in and its paths made absolute."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.corpus.toml_file import write_toml
from mttune.metrics.base import Metric
from mttune.metrics.specs import is_fitted_file
from mttune.metrics.stored import describe_metric
from mttune.pipeline.config.keys import OPTIMIZERS, Config, Origin
from mttune.pipeline.folder import FITTED, RESOLVED, RunFolder
from mttune.search.storage import without_password
from mttune.support.files import is_a_file, write_lines
from mttune.support.tables import plain
from mttune.tuner.task import Task


def write_resolved(
    folder: RunFolder,
    task: Task,
    config: Config,
    origin: Origin,
    system: Mapping[str, Any],
    in_memory: Collection[str],
) -> None:
    """Write the settings that a run uses, as a config that works by itself.

    `system` is the [system] table to store. `in_memory` has the keys, such as "tune.source", whose
    text was given as a list; that text is saved beside the config.
    """
    target = folder.path / RESOLVED
    if origin.file and target.exists() and origin.file.samefile(target):
        return  # it is the config that is being run, and the user may have edited it

    content = config.model_dump(exclude_none=True, exclude={"output", "fit"})
    _make_paths_absolute(content, origin)
    content["system"] = {key: value for key, value in system.items() if value is not None}

    metric = str((folder.path / FITTED).absolute()) if config.fit else config.metric
    content["metric"] = _resolved_metric(metric, task.metric, origin)
    if task.tune.second:
        content["second_metric"] = _resolved_metric(
            config.second_metric, task.tune.second.metric, origin
        )

    search = content["search"]
    if task.optimizer in OPTIMIZERS:
        search["optimizer"] = task.optimizer
    if "storage" in search:
        search["storage"] = without_password(search["storage"])

    with folder.commit() as staging:
        for part, data in {"tune": task.tune, "test": task.test}.items():
            if data and any(key.startswith(part) for key in in_memory):
                name = f"{part}.jsonl"
                _write_text_set(staging / name, data.corpus)
                saved = str(folder.path.absolute() / name)
                keys = {"references": [saved]} if data.corpus.has_references else {"source": saved}
                content[part] = {"nbest": content[part]["nbest"], **keys}
        write_toml(staging / RESOLVED, plain(content), "The settings that this run used.")


def _make_paths_absolute(content: dict[str, Any], origin: Origin) -> None:
    def absolute(name: str) -> str:
        return str(origin.path(name).absolute())

    general = content.get("fine_tune", {}).get("general")
    for table in filter(None, [content["tune"], content.get("test"), general]):
        for key, names in table.items():
            table[key] = absolute(names) if isinstance(names, str) else list(map(absolute, names))

    if "cache" in content["search"]:
        content["search"]["cache"] = absolute(content["search"]["cache"])

    # A forbidden or forced term is either spelled out or in a file.
    corrections = content.get("corrections", {})
    for key, specs in corrections.items():
        corrections[key] = [
            absolute(spec) if is_a_file(origin.path(spec)) else spec for spec in specs
        ]


def _write_text_set(path: Path, corpus: Corpus) -> None:
    """Write a tuning or test set as JSON lines."""
    columns = {
        "source": corpus.sources,
        "reference": corpus.references if corpus.has_references else None,
        "doc": corpus.docs or corpus.doc_names,
        "editor": corpus.editors,
        "time": corpus.times,
    }
    lines = []
    for row in range(len(corpus)):
        record = {name: cells[row] for name, cells in columns.items() if cells}
        lines.append(json.dumps(record, ensure_ascii=False))
    write_lines(path, lines)


def _resolved_metric(given: Any, metric: Metric, origin: Origin) -> Any:
    """Return a fitted metric's path, or any other metric's name with all its settings."""
    if isinstance(given, str) and is_fitted_file(given):
        return str(origin.path(given).absolute())
    data = describe_metric(metric, None)
    return {"name": data["metric"], **data.get("settings", {})}

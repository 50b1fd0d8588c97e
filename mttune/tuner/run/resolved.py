"""Writing resolved.toml: a run's config with its defaults filled in and its paths made absolute.

`origin` is where the user's config came from. Its `path` resolves a name relative to that config.
"""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.corpus.toml_file import write_toml
from mttune.metrics.base import Metric
from mttune.metrics.specs import is_fitted_file
from mttune.metrics.stored import describe_metric
from mttune.pipeline.config.keys import OPTIMIZERS, Config
from mttune.pipeline.config.objectives import labelled_specs
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.folder import FITTED, RESOLVED, RunFolder
from mttune.search.storage import without_password
from mttune.support.files import is_a_file, write_lines
from mttune.support.tables import to_json_data
from mttune.tuner.task import Task


def write_resolved(
    folder: RunFolder,
    task: Task,
    config: Config,
    origin: ConfigOrigin,
    system_table: Mapping[str, Any],
    in_memory: Collection[str],
) -> None:
    """Write the settings that a run uses into its folder, as a config that works by itself.

    `system_table` is the [system] table to store, with its defaults and without secrets.
    `in_memory` has the keys, such as "tune.source", whose text was given as a list rather than as a
    file. That text is saved beside the config, in tune.jsonl or test.jsonl.
    """
    target = folder.path / RESOLVED
    if origin.file and target.exists() and origin.file.samefile(target):
        return  # it is the config that is being run, and the user may have edited it

    content = _resolve_config(folder, task, config, origin, system_table)
    # Files that are written into `staging` are moved into the run folder together.
    with folder.commit() as staging:
        for part, data in {"tune": task.tune, "test": task.test}.items():
            if not data or not any(key.startswith(part) for key in in_memory):
                continue
            file_name = f"{part}.jsonl"
            write_corpus(staging / file_name, data.corpus)
            saved_path = str(folder.path.absolute() / file_name)
            content[part] = {"nbest": content[part]["nbest"]}
            # A file of references brings its own sources and document ids.
            if data.corpus.has_references:
                content[part]["references"] = [saved_path]
            else:
                content[part]["source"] = saved_path
        comment = "The settings that this run used."
        objectives_left_out = len(labelled_specs(config)) - len(content["search"]["objectives"])
        if config.search.own_sampler or objectives_left_out:
            comment += " A sampler or an objective that was a Python object is left out."
        write_toml(staging / RESOLVED, to_json_data(content), comment)


def _resolve_config(
    folder: RunFolder,
    task: Task,
    config: Config,
    origin: ConfigOrigin,
    system_table: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the config as a dictionary, with absolute paths and the task's actual settings."""
    content = config.model_dump(exclude_none=True, exclude={"output", "fit"})
    _make_paths_absolute(content, origin)
    content["system"] = {key: value for key, value in system_table.items() if value is not None}

    # A [fit] table is replaced by the metric file that it produced.
    metric_spec = str((folder.path / FITTED).absolute()) if config.fit else config.metric
    content["metric"] = _resolve_metric(metric_spec, task.metric, origin)
    if task.tune.second_metric:
        second_metric = task.tune.second_metric.metric
        content["second_metric"] = _resolve_metric(config.second_metric, second_metric, origin)

    search = content["search"]
    # Fine-tuning alone is named as the optimiser, but a config cannot ask for it by that name.
    if task.optimizer in OPTIMIZERS:
        search["optimizer"] = task.optimizer
    _drop_python_objects(content, config)
    if "storage" in search:
        search["storage"] = without_password(search["storage"])
    return content


def _drop_python_objects(content: dict[str, Any], config: Config) -> None:
    """Remove in place a sampler or objectives that were Python objects, and constraints on those.

    A file cannot hold them. `content` is the config as a dictionary.
    """
    search = content["search"]
    if config.search.own_sampler is not None:
        del search["sampler"]
    search["objectives"] = []
    for label, spec in labelled_specs(config).items():
        if isinstance(spec, str | Mapping):
            search["objectives"].append(spec)
        else:
            content["guards"].pop(label, None)


def _make_paths_absolute(content: dict[str, Any], origin: ConfigOrigin) -> None:
    """Rewrite in place the paths of a config's data, translation cache and terminology files.

    `content` is the config as a dictionary. Its data tables are [tune], [test] and the
    general-domain text of [fine_tune].
    """

    def absolute(name: str) -> str:
        return str(origin.path(name).absolute())

    general_text = content.get("fine_tune", {}).get("general")
    for table in filter(None, [content["tune"], content.get("test"), general_text]):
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


def write_corpus(path: Path, corpus: Corpus) -> None:
    """Write a tuning or test set as JSON lines, one segment to a line."""
    columns = {
        "source": corpus.sources,
        "reference": corpus.references if corpus.has_references else None,
        "doc": corpus.docs or corpus.doc_names,  # a single document has only `doc_names`
        "editor": corpus.editors,
        "time": corpus.times,
    }
    lines = []
    for row in range(len(corpus)):
        record = {name: cells[row] for name, cells in columns.items() if cells}
        lines.append(json.dumps(record, ensure_ascii=False))
    write_lines(path, lines)


def _resolve_metric(spec: Any, metric: Metric, origin: ConfigOrigin) -> Any:
    """Return a fitted metric's absolute path, or any other metric's name with all its settings.

    `spec` is what the config gave for the metric, if anything, and `metric` is what was loaded.
    """
    if isinstance(spec, str) and is_fitted_file(spec):
        return str(origin.path(spec).absolute())
    description = describe_metric(metric, None)
    return {"name": description["metric"], **description.get("settings", {})}

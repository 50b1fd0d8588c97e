"""Running a config's [fit] table, which fits a metric to human scores for `tune` to optimise.

The table's keys are the arguments of `mttune.fit`. The fitted metric is saved in the run folder.
`origin` is where the config came from: its `path` resolves a file name, and its `error` points at
the line of a key.
"""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.errors import unknown_name_error
from mttune.fitting.criterion import AUTO_GROUPING
from mttune.metrics.base import Metric
from mttune.metrics.specs import load_metric
from mttune.metrics.stored import check_no_secret
from mttune.pipeline.config.keys import Config, FitConfig
from mttune.pipeline.config.loading import load_config_metric
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.folder import FITTED, RunFolder
from mttune.pipeline.manifest import RunKind
from mttune.support.files import file_digest
from mttune.support.messages import notice
from mttune.support.tables import to_json_data

_MANIFEST_KEY = "[fit] table"  # under which the run's manifest records the table
# The options of `fit` that name files. Each may also have the prefix "test_".
_FILE_OPTIONS = ("hypotheses", "references", "sources", "docs", "judgments", "test")


def fit_or_load_metric(
    table: FitConfig, config: Config, origin: ConfigOrigin, folder: RunFolder, tuning: Corpus
) -> Metric:
    """Fit the metric and save it in the run folder, or load it from there in a resumed run.

    Raise InputError if the folder has results, meaning finished trials, for another [fit] table.
    `tuning` is the tuning set, with whose language that of the judgments is compared.
    """
    from mttune.fitting.fit import fit
    from mttune.tuner.fit_language import language_of_judgments

    _check_options(table, fit, origin)
    options = _fit_options(table, config)
    files = {
        key: _resolve_paths(value, origin)
        for key, value in options.items()
        if key.removeprefix("test_") in _FILE_OPTIONS and value
    }
    digests = _file_digests(files)
    components = [load_config_metric(spec, ("fit", "metrics"), origin) for spec in table.metrics]

    metric_file = folder.path / FITTED
    inputs = to_json_data({_MANIFEST_KEY: [table.metrics, options | digests]})
    stored_table = folder.manifest.inputs.get(_MANIFEST_KEY)
    if stored_table is None:  # nothing has been fitted here yet
        # Refuse an API key in a metric's command, since the fitted metric's file would store it.
        for component in components:
            check_no_secret(component)
        folder.check_replaceable([FITTED])
    if stored_table != inputs[_MANIFEST_KEY] and not folder.has_results:
        # Delete the old fit first, so that the new table is never recorded beside it.
        metric_file.unlink(missing_ok=True)
    folder.claim(RunKind.TUNE, inputs)  # records the table, or refuses a different one

    if metric_file.exists():
        # The folder may be someone else's, so run only the code that the config names.
        return load_metric(metric_file, trust_code=origin.trust.with_named(components))
    # Group the scores by segment if possible, since tuning compares translations of one segment.
    arguments: dict[str, Any] = {"group_by": AUTO_GROUPING} | options | files
    # The manifest keeps the config's `lang`, so that runs of earlier releases resume.
    arguments["lang"] = language_of_judgments(arguments, table.options.get("lang"), tuning, origin)
    notice(fit(metrics=components, output=metric_file, **arguments).verdict)
    return load_metric(metric_file, trust_code=True)  # it was just made from the config's metrics


def _check_options(table: FitConfig, fit: Callable[..., Any], origin: ConfigOrigin) -> None:
    """Raise InputError for an option that `fit` lacks, or whose type is not that of its default."""
    from mttune.corpus.judgments.reading import JudgmentKeywords

    # `test` is a key of the table itself, and not one of its `options`. TOML cannot hold callbacks.
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(fit).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in ("test", "callbacks")
    }
    # `fit` also takes the keywords that say how judgments are read.
    known = [*defaults, *JudgmentKeywords.__annotations__]
    for key, value in table.options.items():
        if key not in known:
            raise origin.error(("fit", key), unknown_name_error("[fit] option", key, known))
        default = defaults.get(key)
        if default is not None and type(value) is not type(default):
            raise origin.error(("fit", key), f"{key} should be like {default!r}, not {value!r}")


def _fit_options(table: FitConfig, config: Config) -> dict[str, Any]:
    """Return the arguments for `fit`: the config's reading options and seed, then the table's."""
    options: dict[str, Any] = {}
    if config.raw_text:
        options["raw_text"] = True
    if config.blank_unchanged:
        options["blank_unchanged"] = True
    options |= {"lang": config.lang, "encoding": config.encoding, "seed": config.seed}
    options |= table.options
    options |= {"judgments": table.judgments, "test": table.test}
    return options


def _resolve_paths(names: Any, origin: ConfigOrigin) -> Path | list[Any]:
    """Return the path of a file name in the config, or a list of paths for a list of names."""
    if isinstance(names, list):
        return [_resolve_paths(name, origin) for name in names]
    if not isinstance(names, str):
        raise origin.error(("fit", "options"), f"expected the name of a file, not {names!r}")
    return origin.path(names)


def _file_digests(files: Mapping[str, Path | list[Any]]) -> dict[str, list[str]]:
    """Return a hash of the content of each option's file or files."""
    digests = {}
    for key, paths in files.items():
        path_list = paths if isinstance(paths, list) else [paths]
        digests[key] = [file_digest(path) for path in path_list]
    return digests

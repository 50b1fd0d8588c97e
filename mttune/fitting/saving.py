"""Writes the metric that a fit deploys, with a record of what it was fitted on."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.fitting.languages import target_texts
from mttune.fitting.result import FitResult
from mttune.language.profile import LanguageProfile
from mttune.metrics.base import Metric
from mttune.metrics.fit_record import HeldSettings
from mttune.metrics.fitted import fitted_metric_toml
from mttune.support.files import PathLike
from mttune.support.overwriting import OutputFiles


def rejected_path(output: PathLike) -> Path:
    """Return the file beside `output` that gets fitted parameters which were not deployed."""
    return Path(output).with_suffix(".rejected.toml")


def save_fitted_metric(
    output_files: OutputFiles,
    path: Path,
    result: FitResult,
    fitted_metric: Metric,
    provenance: dict[str, Any],
    training: Judgments,
) -> None:
    """Write the deployed metric to `path`, and beside it the fitted one if that was rejected.

    `fitted_metric` has the values that the search found, which are `result.params`. The deployed
    metric is `result.fitted_metric`. `provenance` comes from `provenance_table`.
    """
    deployed_metric = result.fitted_metric
    contents = {path: fitted_metric_toml(path, deployed_metric, provenance).encode()}
    rejected = rejected_path(path)
    is_rejected = result.deployed_params != result.params
    if is_rejected:
        differences = {
            "rejected": True,
            "settings": HeldSettings.REJECTED.value,
            "signature": fitted_metric.signature(training.corpus),
        }
        text = fitted_metric_toml(rejected, fitted_metric, provenance | differences)
        contents[rejected] = text.encode()
    output_files.write(contents)
    if not is_rejected:
        output_files.remove(rejected)  # an earlier fit may have left one


def provenance_table(
    result: FitResult,
    training: Judgments,
    test: Judgments | None,
    held_out_rows: Judgments,
    seed: int,
) -> dict[str, Any]:
    """Return the `[fitted_on]` table of a fitted metric's file: the data, options and verdict.

    `held_out_rows` are the judgments that the verdict rests on.
    """
    held_out = {}
    for name, value in asdict(result.held_out).items():
        if isinstance(value, float | tuple):
            held_out[name] = np.round(value, 4).tolist()
        elif value is not None:  # TOML has no null
            held_out[name] = value

    table: dict[str, Any] = {
        "judgments": Path(training.corpus.origin).name,
        "digest": training.digest,
        "rows": len(training),
    }
    if test is not None:
        table["test"] = Path(test.corpus.origin).name
        table["test_digest"] = test.digest
    if result.lang:
        table["lang"] = result.lang
    script = LanguageProfile.from_texts(target_texts(held_out_rows)).script
    if script:
        table["script"] = script

    is_fitted = result.pull is not None and result.deployed_params == result.params
    settings = HeldSettings.FITTED if is_fitted else HeldSettings.INITIAL
    return table | {
        "statistic": result.statistic,
        "trials": result.trials,
        "seed": seed,
        "settings": settings.value,
        "signature": result.signature,
        "verdict": result.verdict,
        "caveats": result.caveats,
        "held_out": held_out,
    }

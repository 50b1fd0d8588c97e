"""What is on record about a fitted metric: what it is, and how well it agrees with people.

The record is read from the `fitted_on` table of the metric's file, which a loaded metric keeps.
Agreement is a statistic of the metric's scores and human scores, such as Pearson's correlation, on
rated translations that the fit did not see. The initial settings are those that the fit started
from. A signature is the text that lists all of a metric's settings.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from mttune.metrics.base import Metric
from mttune.metrics.trust import component_metrics

# The fields of a signature that describe the text, and not the metric.
_TEXT_FIELDS = re.compile(r"\|(?:nrefs:\w+|text:raw)")
# How the verdicts of releases up to 0.3 say that a file holds the initial settings.
_KEPT_INITIAL_SETTINGS = re.compile("the result is the start|the initial parameters are kept")


class HeldSettings(StrEnum):
    """Which values of its searched parameters a fitted metric has."""

    FITTED = "fitted"
    INITIAL = "initial"  # since the fit found none that are better
    REJECTED = "rejected"  # the fitted ones, though they did not prove better


@dataclass(frozen=True)
class FitRecord:
    """The outcome of a fit, in brief. These fields are also keys of a run's result.json."""

    metrics: list[str]  # the metric's name, or those of a blend's members
    settings: HeldSettings
    significant: bool  # the fitted settings agree significantly better than the initial ones
    judgments: str  # the name of the file that the metric was fitted on; empty if there was none
    statistic: str  # such as "pearson" or "kendall by segment"
    method: str  # how rows were held out: "test set" or "cross-validation"
    rows: int  # held-out rated translations
    agreement: float  # of the metric with its `settings`
    start: float  # the agreement with the initial settings
    chrf: float | None = None  # the agreement of default chrF
    units: int | None = None  # independent parts of the held-out rows, such as documents
    lang: str | None = None  # of the held-out rows, if it is known
    script: str | None = None  # their main script, such as "Latin"
    signature: str | None = None  # of the metric that was measured; None up to release 0.3
    caveats: list[str] = field(default_factory=list)  # of the fit's own verdict


def fit_record_of(metric: Metric) -> FitRecord | None:
    """Return the record of a metric's fit, or None if it was not fitted or has no usable record."""
    names = [component.name for component in component_metrics(metric)]
    return read_fit_record(names, metric._fitted_on or {})


def read_fit_record(metric_names: list[str], fitted_on: Mapping[str, Any]) -> FitRecord | None:
    """Return the record in a `fitted_on` table, or None if the table lacks the figures.

    A metric works without that table, so a damaged one is no error.
    """
    if not fitted_on:
        return None

    from pydantic import TypeAdapter

    with suppress(KeyError, TypeError, ValueError):
        held_out = fitted_on["held_out"]
        settings = _held_settings(fitted_on)
        fields = {
            **fitted_on,
            **held_out,
            "metrics": metric_names,
            "settings": settings,
            "significant": str(fitted_on["verdict"]).startswith("Better"),
            "agreement": held_out["start" if settings is HeldSettings.INITIAL else "fitted"],
        }
        return TypeAdapter(FitRecord).validate_python(fields)
    return None


def _held_settings(fitted_on: Mapping[str, Any]) -> HeldSettings:
    """Return which settings a fitted metric's file holds."""
    if fitted_on.get("rejected"):
        return HeldSettings.REJECTED
    if "settings" in fitted_on:
        return HeldSettings(fitted_on["settings"])

    # Up to release 0.3, only the verdict tells.
    if _KEPT_INITIAL_SETTINGS.search(fitted_on["verdict"]):
        return HeldSettings.INITIAL
    return HeldSettings.FITTED


def are_same_metric(first_signature: str, second_signature: str) -> bool:
    """Return whether two signatures are of one metric, though perhaps on different test sets.

    A setting of `auto`, which only a test set decides, matches any value.
    """
    first_fields = _TEXT_FIELDS.sub("", first_signature).split("|")
    second_fields = _TEXT_FIELDS.sub("", second_signature).split("|")
    if len(first_fields) != len(second_fields):
        return False
    return all(
        first == second or first.endswith(":auto") or second.endswith(":auto")
        for first, second in zip(first_fields, second_fields, strict=True)
    )

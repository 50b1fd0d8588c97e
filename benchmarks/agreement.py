"""Measure each metric's agreement with human scores, and rewrite docs/agreement.md's tables.

A cell shows Pearson's r with the metric's default parameters, and then with fitted ones.

Usage: MTTUNE_DATA=FOLDER python -m benchmarks.agreement
"""

import logging
import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import mttune
import mttune.demo
from benchmarks.front_page import write_table
from benchmarks.perturbed_text import preference_for_real
from mttune.corpus.judgments.reading import Judgments, read_judgments
from mttune.fitting.criterion import (
    Criterion,
    agreement_within_segments,
    length_scores,
    metric_scores,
    prepare_metric,
)
from mttune.language.encoder.files import model_folder
from mttune.metrics.specs import load_metric
from mttune.stats.agreement import bootstrap_gains
from mttune.validation.intervals import Difference

PAGE = Path(__file__).parent.parent / "docs/agreement.md"
METRICS = [
    "chrf",
    "bleu",
    "ter",
    "edit-cost",
    "weighted-recall",
    "weighted-precision",
    "weighted-f",
    "atec",
]
NOTHING_TO_FIT = ("bleu", "ter")
BLEND = ["atec", "chrf", "edit-cost", "weighted-recall"]
ENGLISH_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL_ENCODER = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"

BOOTSTRAP_SAMPLES = 1000
# What follows a figure that is significantly better or worse than chrF's.
SIGNIFICANCE_SYMBOLS = {"better": "\\*", "worse": "†", "unclear": ""}

Column = dict[str, str]  # a table's cells, by the name of their row


@dataclass
class DataSet:
    """A set of human judgments, and how to measure metrics on it."""

    judgments: Path
    # The metric specs of further rows, which need this language's resources. Several make a blend.
    extra_metrics: dict[str, list[str]]
    test: Path | None = None  # held-out judgments; with None, fits are cross-validated
    options: dict = field(default_factory=lambda: {"lang": "en"})  # for reading and fitting
    can_be_fitted: bool = True


def data_sets(data: Path, scratch: Path) -> dict[str, DataSet]:
    """Train or download the models that the metrics need, and return the data sets by title."""
    judgments = data / "judgments"
    post_edits = data / "postedits/ro-en"
    systems = data / "systems/wmt17-de-en"
    mttune.train_amfm(post_edits / "train.pe", scratch / "ro-en", sources=post_edits / "train.src")
    mttune.train_amfm(post_edits / "train.pe", scratch / "en")
    english_encoder = model_folder(ENGLISH_ENCODER, Path(ENGLISH_ENCODER), fetch=True)
    multilingual = model_folder(MULTILINGUAL_ENCODER, Path(MULTILINGUAL_ENCODER), fetch=True)

    bertscore = f"bertscore:model={english_encoder}"
    word_group = f"word-group:synsets={data / 'hindi/synsets.csv'}"
    amfm = {"amfm, monolingual": [f"amfm:model={scratch / 'en'}"]}
    english = amfm | {"bertscore": [bertscore]}
    blend = {"blend with bertscore": [bertscore, "atec", "chrf", "edit-cost"]}
    without_references = {
        "bertscore, against the source": [f"bertscore:model={multilingual},against=source"],
        "amfm, with an encoder": [f"amfm:model={scratch / 'en'},encoder={multilingual}"],
    }
    return {
        "WMT17": DataSet(
            judgments / "wmt-da/train.tsv", english | blend, test=judgments / "wmt-da/test.tsv"
        ),
        "et-en": DataSet(judgments / "et-en-two-refs.tsv", english | without_references),
        "ro-en": DataSet(
            judgments / "mlqe-ro-en/test.tsv",
            english | without_references | {"amfm": [f"amfm:model={scratch / 'ro-en'}"]},
            options={"lang": "en", "references": post_edits / "test.pe"},
        ),
        "TED zh-en": DataSet(judgments / "ted-zh-en-mqm.tsv", english),
        "en-hi": DataSet(
            judgments / "en-hi-mqm.tsv",
            {
                "bertscore": [f"bertscore:model={multilingual}"],
                "word-group": [word_group],
                "blend of word-group and chrf": [word_group, "chrf"],
            },
            options={"lang": "hi"},
        ),
        "de-en systems": DataSet(
            systems / "human.tsv",
            amfm,
            options={"lang": "en", "hypotheses": systems, "references": systems / "reference.ref"},
            can_be_fitted=False,
        ),
    }


def measure(title: str, data_set: DataSet) -> tuple[Column, Column | None]:
    """Return a data set's column of agreement over all rows, and its column within segments.

    The second is None unless each segment has several rated translations.
    """
    judgments = read_judgments(data_set.test or data_set.judgments, **data_set.options)
    criterion = Criterion.from_options(judgments, "pearson", None, None)
    units = criterion.units_or_blocks(judgments)  # what the bootstrap resamples
    pooled_agreement = criterion.agreement(judgments, units)

    scores = {}
    lengths = length_scores(judgments, criterion, pooled_agreement)
    if lengths is not None:
        scores["length alone"] = [lengths]
    specs_by_row = {name: [name] for name in METRICS}
    specs_by_row |= data_set.extra_metrics
    specs_by_row["blend of four"] = BLEND
    for name, specs in specs_by_row.items():
        versions = _default_and_fitted_scores(name, specs, data_set, judgments)
        if versions:
            scores[name] = versions
        print(title, name, [round(pooled_agreement(row), 3) for row in versions], flush=True)

    pooled_column = _column(scores, pooled_agreement, units)
    within_agreement = agreement_within_segments(judgments, criterion, units)
    if not within_agreement:
        return pooled_column, None
    return pooled_column, _column(scores, within_agreement, units)


def _default_and_fitted_scores(
    name: str, specs: list[str], data_set: DataSet, judgments: Judgments
) -> list[np.ndarray]:
    """Return a metric's score for each judged row: by default, and after a fit if that is kept.

    The list is empty for a blend that cannot be fitted on this data set.
    """
    if data_set.can_be_fitted and name not in NOTHING_TO_FIT:
        result = mttune.fit(data_set.judgments, specs, test=data_set.test, **data_set.options)
        # `rows.start` and `rows.fitted` are the held-out scores before and after the fit.
        if len(result.rows.start) == len(judgments):
            versions = [np.array(result.rows.start)]
            is_fit_kept = result.pull is not None and result.deployed_params == result.params
            if is_fit_kept:
                versions.append(np.array(result.rows.fitted))
            return versions
    if len(specs) > 1:
        return []
    metric = prepare_metric(load_metric(specs[0]), judgments)
    return [metric_scores(metric, judgments)]


def _column(scores: dict[str, list[np.ndarray]], agreement, units) -> Column:
    """Return "DEFAULT → FITTED" for each metric. `agreement` maps scores to their correlation."""
    chrf_scores = scores["chrf"][0]
    column = {}
    for name, versions in scores.items():
        figures = [_figure(version, chrf_scores, agreement, units) for version in versions]
        column[name] = " → ".join(figures)
    return column


def _figure(scores: np.ndarray, chrf_scores: np.ndarray, agreement, units) -> str:
    """Format a correlation, with a symbol if a paired bootstrap tells it from chrF's."""
    correlation = agreement(scores)
    if np.isnan(correlation):
        return ""
    gains = bootstrap_gains(agreement, chrf_scores, [scores], BOOTSTRAP_SAMPLES, 0)[:, 0]
    all_rows = np.ones(len(units.numbers), bool)
    correlations = (agreement(chrf_scores), correlation)
    difference = Difference.of_draws(correlations, gains, 1.0, units, all_rows)
    return f"{correlation:.3f}".replace("0.", ".") + SIGNIFICANCE_SYMBOLS[difference.outcome]


def table(columns: dict[str, Column], heading: str = "metric") -> list[list[str]]:
    """Return the header and the rows of a table with these columns. Blends go last."""
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [[heading, *columns]]
    for name in sorted(names, key=lambda name: name.startswith("blend")):
        rows.append([name, *(column.get(name, "") for column in columns.values())])
    return rows


def perturbation_columns(data: Path) -> dict[str, Column]:
    """Return how often each metric prefers real to perturbed output, before and after a fit."""
    wmt = data / "judgments/wmt-da"
    demo = Path(mttune.demo.__file__).parent / "sample/judgments.tsv"
    test_sets_by_training_set = {
        wmt / "train.tsv": {"WMT15-16": wmt / "train.tsv", "WMT17": wmt / "test.tsv"},
        demo: {"demo": demo},
    }
    columns = {}
    for name in ("atec", "edit-cost"):
        for training_set, test_sets in test_sets_by_training_set.items():
            fitted = mttune.fit(training_set, name, lang="en").fitted_metric
            for title, path in test_sets.items():
                judgments = read_judgments(path, lang="en")
                before = preference_for_real(load_metric(name), judgments)
                after = preference_for_real(fitted, judgments)
                columns[f"{name}, {title}"] = {
                    kind: f"{100 * before[kind]:.1f} → {100 * after[kind]:.1f}" for kind in before
                }
    return columns


def main() -> None:
    """Measure every data set, and rewrite the page's three tables."""
    if not os.environ.get("MTTUNE_DATA"):
        raise SystemExit(__doc__)
    data = Path(os.environ["MTTUNE_DATA"])
    logging.getLogger("mttune").setLevel(logging.ERROR)

    pooled_columns = {}
    within_columns = {}
    with tempfile.TemporaryDirectory() as scratch:
        for title, data_set in data_sets(data, Path(scratch)).items():
            pooled_columns[title], within_column = measure(title, data_set)
            if within_column is not None:
                within_columns[title] = within_column
    write_table(PAGE, "pooled", table(pooled_columns))
    write_table(PAGE, "within", table(within_columns))
    write_table(PAGE, "spoiled", table(perturbation_columns(data), "spoiled text"))


if __name__ == "__main__":
    main()

"""Measure every metric's agreement with people, default and fitted, and rewrite the tables in docs/agreement.md.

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
from benchmarks.spoiled_text import preference_for_real
from mttune.corpus.judgments.reading import read_judgments
from mttune.fitting.criterion import (
    Criterion,
    length_scores,
    metric_scores,
    prepared_for,
    within_segments,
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
ENCODERS = [
    "sentence-transformers/all-MiniLM-L6-v2",
    "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
]

MARKS = {"better": "\\*", "worse": "†", "unclear": ""}

Column = dict[str, str]  # by the name of the table's row


@dataclass
class DataSet:
    judgments: Path
    own_metrics: dict[str, list[str]]  # those that need this language's resources
    test: Path | None = None
    options: dict = field(default_factory=lambda: {"lang": "en"})
    can_be_fitted: bool = True


def data_sets(data: Path, scratch: Path) -> dict[str, DataSet]:
    judged, edited, systems = (
        data / "judgments",
        data / "postedits/ro-en",
        data / "systems/wmt17-de-en",
    )
    mttune.train_amfm(edited / "train.pe", scratch / "ro-en", sources=edited / "train.src")
    mttune.train_amfm(edited / "train.pe", scratch / "en")
    english = {"amfm, monolingual": [f"amfm:model={scratch / 'en'}"]}
    minilm, multilingual = (model_folder(name, Path(name), fetch=True) for name in ENCODERS)
    neural = {**english, "bertscore": [f"bertscore:model={minilm}"]}
    blend = {"blend with bertscore": [*neural["bertscore"], *BLEND[:3]]}
    without_references = {
        "bertscore, against the source": [f"bertscore:model={multilingual},against=source"],
        "amfm, with an encoder": [f"amfm:model={scratch / 'en'},encoder={multilingual}"],
    }
    word_group = f"word-group:synsets={data / 'hindi/synsets.csv'}"
    return {
        "WMT17": DataSet(
            judged / "wmt-da/train.tsv", neural | blend, test=judged / "wmt-da/test.tsv"
        ),
        "et-en": DataSet(judged / "et-en-two-refs.tsv", neural | without_references),
        "ro-en": DataSet(
            judged / "mlqe-ro-en/test.tsv",
            {**neural, **without_references, "amfm": [f"amfm:model={scratch / 'ro-en'}"]},
            options={"lang": "en", "references": edited / "test.pe"},
        ),
        "TED zh-en": DataSet(judged / "ted-zh-en-mqm.tsv", neural),
        "en-hi": DataSet(
            judged / "en-hi-mqm.tsv",
            {
                "bertscore": [f"bertscore:model={multilingual}"],
                "word-group": [word_group],
                "blend of word-group and chrf": [word_group, "chrf"],
            },
            options={"lang": "hi"},
        ),
        "de-en systems": DataSet(
            systems / "human.tsv",
            english,
            options={"lang": "en", "hypotheses": systems, "references": systems / "reference.ref"},
            can_be_fitted=False,
        ),
    }


def measure(title: str, data_set: DataSet) -> dict[str, Column]:
    """The column of pooled rows, and that within segments where each has several translations."""
    judged = read_judgments(data_set.test or data_set.judgments, **data_set.options)
    criterion = Criterion.asked(judged, "pearson", None, None)
    units = criterion.ample_units(judged)
    pooled = criterion.agreement(judged, units)
    lengths = length_scores(judged, criterion, pooled)
    scores = {} if lengths is None else {"length alone": [lengths]}
    for name, specs in (
        {name: [name] for name in METRICS} | data_set.own_metrics | {"blend of four": BLEND}
    ).items():
        result = None
        if data_set.can_be_fitted and name not in NOTHING_TO_FIT:
            result = mttune.fit(data_set.judgments, specs, test=data_set.test, **data_set.options)
        if result and len(result.rows.start) == len(judged):
            is_deployed = result.pull is not None and result.deployed_params == result.params
            scores[name] = [
                np.array(each) for each in [result.rows.start, *[result.rows.fitted] * is_deployed]
            ]
        elif len(specs) == 1:
            scores[name] = [metric_scores(prepared_for(load_metric(specs[0]), judged), judged)]
        print(title, name, [round(pooled(each), 3) for each in scores.get(name, [])], flush=True)

    def cell(agreement, own) -> str:
        chrf, value = scores["chrf"][0], agreement(own)
        if np.isnan(value):
            return ""
        draws = bootstrap_gains(agreement, chrf, [own], 1000, 0)[:, 0]
        outcome = Difference.of_draws(
            (agreement(chrf), value), draws, 1.0, units, np.ones(len(units.numbers), bool)
        ).outcome
        return f"{value:.3f}".replace("0.", ".") + MARKS[outcome]

    ways = {title: pooled, f"{title}, within segments": within_segments(judged, criterion, units)}
    return {
        label: {
            name: " → ".join(cell(agreement, each) for each in own) for name, own in scores.items()
        }
        for label, agreement in ways.items()
        if agreement
    }


def table(columns: dict[str, Column], heading: str = "metric") -> list[list[str]]:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [[heading, *columns]]
    for name in sorted(names, key=lambda name: name.startswith("blend")):
        rows.append([name, *(column.get(name, "") for column in columns.values())])
    return rows


def spoiled_columns(data: Path) -> dict[str, Column]:
    """Return how often each metric prefers real output to spoiled text, before and after its fit."""
    wmt = data / "judgments/wmt-da"
    demo = Path(mttune.demo.__file__).parent / "sample/judgments.tsv"
    scored_by_training = {
        wmt / "train.tsv": {"WMT15-16": wmt / "train.tsv", "WMT17": wmt / "test.tsv"},
        demo: {"demo": demo},
    }
    columns = {}
    for name in ("atec", "edit-cost"):
        for training, scored in scored_by_training.items():
            fitted = mttune.fit(training, name, lang="en").fitted_metric
            for title, path in scored.items():
                judged = read_judgments(path, lang="en")
                before = preference_for_real(load_metric(name), judged)
                after = preference_for_real(fitted, judged)
                columns[f"{name}, {title}"] = {
                    form: f"{100 * before[form]:.1f} → {100 * after[form]:.1f}" for form in before
                }
    return columns


def main() -> None:
    if not os.environ.get("MTTUNE_DATA"):
        raise SystemExit(__doc__)
    logging.getLogger("mttune").setLevel(logging.ERROR)
    columns: dict[str, Column] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for title, data_set in data_sets(Path(os.environ["MTTUNE_DATA"]), Path(scratch)).items():
            columns |= measure(title, data_set)
    for mark, is_within in [("pooled", False), ("within", True)]:
        rows = table(
            {
                title.split(",")[0]: each
                for title, each in columns.items()
                if ("within" in title) == is_within
            }
        )
        write_table(PAGE, mark, rows)
    write_table(
        PAGE, "spoiled", table(spoiled_columns(Path(os.environ["MTTUNE_DATA"])), "spoiled text")
    )


if __name__ == "__main__":
    main()

"""Measure every metric's agreement with people, default and fitted, and rewrite the table in docs/agreement.md.

Usage: MTTUNE_DATA=FOLDER python benchmarks/agreement.py
"""

import logging
import os
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import mttune
from mttune.support.files import write_text

PAGE = Path(__file__).parent.parent / "docs/agreement.md"
METRICS = ["chrf", "bleu", "ter", "edit-cost", "weighted-recall", "weighted-precision", "weighted-f", "atec"]
NOTHING_TO_FIT = ("bleu", "ter")
BLEND = ["atec", "chrf", "edit-cost", "weighted-recall"]

# Default and fitted Pearson correlations, by the name of the table's row.
Column = dict[str, tuple[float, float | None]]


@dataclass
class DataSet:
    judgments: Path
    own_metrics: dict[str, list[str]]  # those that need this language's resources
    test: Path | None = None
    options: dict = field(default_factory=lambda: {"lang": "en"})
    can_be_fitted: bool = True


def data_sets(data: Path, scratch: Path) -> dict[str, DataSet]:
    judged, edited, systems = data / "judgments", data / "postedits/ro-en", data / "systems/wmt17-de-en"
    mttune.train_amfm(edited / "train.pe", scratch / "ro-en", sources=edited / "train.src")
    mttune.train_amfm(edited / "train.pe", scratch / "en")
    english = {"amfm, monolingual": [f"amfm:model={scratch / 'en'}"]}
    word_group = f"word-group:synsets={data / 'hindi/synsets.csv'}"
    return {
        "WMT17": DataSet(judged / "wmt-da/train.tsv", english, test=judged / "wmt-da/test.tsv"),
        "et-en": DataSet(judged / "et-en-two-refs.tsv", english),
        "ro-en": DataSet(
            judged / "mlqe-ro-en/test.tsv",
            {**english, "amfm": [f"amfm:model={scratch / 'ro-en'}"]},
            options={"lang": "en", "references": edited / "test.pe"},
        ),
        "TED zh-en": DataSet(judged / "ted-zh-en-mqm.tsv", english),
        "en-hi": DataSet(
            judged / "en-hi-mqm.tsv",
            {"word-group": [word_group], "blend of word-group and chrf": [word_group, "chrf"]},
            options={"lang": "hi"},
        ),
        "de-en systems": DataSet(
            systems / "human.tsv",
            english,
            options={"lang": "en", "hypotheses": systems, "references": systems / "reference.ref"},
            can_be_fitted=False,
        ),
    }


def measure(title: str, data_set: DataSet) -> Column:
    column: Column = {}
    for name, specs in ({name: [name] for name in METRICS} | data_set.own_metrics | {"blend of four": BLEND}).items():
        if data_set.can_be_fitted and name not in NOTHING_TO_FIT:
            result = mttune.fit(data_set.judgments, specs, test=data_set.test, **data_set.options)
            column[name] = result.held_out.start, None if result.pull is None else result.held_out.fitted
        elif len(specs) == 1:
            judgments = data_set.test or data_set.judgments
            column[name] = mttune.correlate(judgments, specs, samples=0, **data_set.options).metrics[0].pearson, None
        print(title, name, column.get(name), flush=True)
    return column


def cell(column: Column, name: str) -> str:
    chrf = round(column["chrf"][0], 3)
    figures = [round(value, 3) for value in column.get(name, ()) if value is not None]
    return " → ".join(f"{value:.3f}".replace("0.", ".") + ("†" if value < chrf else "") for value in figures)


def table(columns: dict[str, Column]) -> str:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [["metric", *columns], ["---"] * (len(columns) + 1)]
    for name in sorted(names, key=lambda name: name.startswith("blend")):
        rows.append([name, *(cell(column, name) for column in columns.values())])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def main() -> None:
    if not os.environ.get("MTTUNE_DATA"):
        raise SystemExit(__doc__)
    logging.getLogger("mttune").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        chosen = data_sets(Path(os.environ["MTTUNE_DATA"]), Path(scratch))
        columns = {title: measure(title, data_set) for title, data_set in chosen.items()}
    write_text(PAGE, re.sub(r"(?m)^\| metric \|.*\n(\|.*\n)*", table(columns), PAGE.read_text("utf-8"), count=1))


if __name__ == "__main__":
    main()

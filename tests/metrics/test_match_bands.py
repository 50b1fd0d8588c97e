import csv
import io
import random

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

import mttune
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.context import duration_column
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import Corpus
from mttune.metrics.match_bands import match_rates


def rates(outputs, references):
    return match_rates(Corpus(references), outputs, np.arange(len(outputs))).tolist()


def test_a_match_is_rapidfuzzs_similarity_rounded_down():
    chance = random.Random(0)
    edits = ["".join(chance.choices("abcé电 ", k=chance.randint(5, 30))) + "." for _ in range(100)]
    outputs = [
        "".join(chance.choice([c] * 9 + ["", "x", c * 2]) for c in text) + "!" for text in edits
    ]
    pairs = [
        (one.replace(" ", ""), other.replace(" ", ""))
        for one, other in zip(outputs, edits, strict=True)
    ]
    wanted = [int(100 * Levenshtein.normalized_similarity(*pair) + 1e-9) for pair in pairs]
    assert rates(outputs, [(each,) for each in edits]) == wanted


def test_only_the_same_text_has_100_and_a_huge_segment_goes_by_word():
    huge = "a" * 20_000
    outputs = ["a b", "ab", "", "", "b", f"{huge} b"]
    references = [("a b",), ("a b",), ("",), ("a",), ("a", "b"), (f"{huge} c",)]
    assert rates(outputs, references) == [100, 99, 100, 0, 100, 50]


def test_source_words_fall_in_their_bands_at_every_edge():
    wrong = [0, 1, 5, 6, 15, 16, 25, 26, 50, 51]
    outputs, sources = (
        ["x" * n + "a" * (100 - n) for n in wrong],
        ["word " * 2**n for n in range(10)],
    )
    [row] = mttune.score(outputs, ["a" * 100] * 10, sources=sources, bands=True).bands
    assert row.words == {
        "100": 1,
        "95–99": 6,
        "85–94": 24,
        "75–84": 96,
        "50–74": 384,
        "below 50": 512,
    }


def test_score_gives_them_by_group_as_json_and_as_a_spreadsheet(cli, write):
    lines = [
        "source\tmt\tpost-edit\tdoc\teditor\tengine",
        *["a b\tgood\tgood\t=1+1\tann\tfirst"] * 2,
    ]
    job = write("job.tsv", [*lines, *["电源。\tx\tgood\tother\tbo\tsecond"] * 2])
    rows = list(csv.DictReader(io.StringIO(cli("score", job, "--bands", "--format", "csv").out)))
    assert [row["name"] for row in rows] == ["", "'=1+1", "other", "ann", "bo", "first", "second"]
    assert [(row["100"], row["below 50"]) for row in rows] == [
        ("4", "6"),
        *[("4", "0"), ("0", "6")] * 3,
    ]
    assert cli("score", job, "--bands", "--json").json["bands"][1]["name"] == "=1+1"
    assert "95–99" in cli("score", job, "--bands").out and "95–99" not in cli("score", job).out


@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("Time spent (s)", ["12,5", "", "3"], [12.5, 0, 3]),
        ("milliseconds", ["500", "12,700", "n/a"], [0.5, 12.7, 0]),
        ("Editing time (min)", ["1", "2", "0.5"], [60, 120, 30]),
        ("Duration", ["0:01:05", "00:30", "1:00:00"], [65, 30, 3600]),
        ("time", ["12000", "9000", "400"], [12, 9, 0.4]),
        ("time", ["1700000000", "1700000100", "1700000200"], None),
        ("time", ["09:30:00", "09:31:10", "09:35:00"], None),
        ("section", ["1", "2", "3"], None),
    ],
)
def test_times_spent(write, name, cells, seconds):
    job = write(
        "job.tsv", [f"source\tmt\tpost-edit\t{name}", *(f"a\tb\tc\t{cell}" for cell in cells)]
    )
    found = duration_column(InputReader(ReadOptions()).side(job, "reference", "").columns.table)
    assert (found and found[1]) == (seconds and pytest.approx(seconds))

"""The gate names the line at which an output slips against its test set."""

import numpy as np
import pytest

from mttune.corpus.loading import load_corpus
from mttune.corpus.text import read_lines
from mttune.tracking.gate.shift import find_shift
from tests.tracking.catalogue import REFERENCES, SOURCES, add_releases

LOST_LINE = [*REFERENCES[:4], *REFERENCES[5:], ""]
EXTRA_LINE = [*REFERENCES[:4], "Gern geschehen.", *REFERENCES[4:-1]]
LOST_LINES = [*REFERENCES[:4], *REFERENCES[6:], "", ""]


@pytest.mark.parametrize(
    ("shifted", "cause"),
    [
        (LOST_LINE, "1 line too few"),
        (EXTRA_LINE, "1 line too many"),
        (LOST_LINES, "2 lines too few"),
    ],
)
def test_the_verdict_names_the_line(history, shifted, cause):
    result = add_releases(history, REFERENCES, shifted).check()
    assert not result.passed
    assert f"v2 is shifted from line 5 on: it has {cause}" in result.verdict


def test_lines_without_a_reference_are_counted(history, write):
    history.add(
        "v1",
        write("v1.txt", ["Hallo", *REFERENCES]),
        write("ref.txt", ["", *REFERENCES]),
        sources=write("src.txt", ["Hello", *SOURCES]),
    )
    history.add("v2", write("v2.txt", ["Hallo", *LOST_LINE]))
    assert "shifted from line 6 on" in history.check().verdict


def test_mending_a_shift_is_no_shift(history):
    assert "shifted" not in add_releases(history, LOST_LINE, REFERENCES).check().verdict


@pytest.mark.slow
def test_shifts_are_found_between_real_engines_and_nowhere_else(data):
    folder = data / "systems/wmt24-en-de/test"
    corpus = load_corpus(folder / "reference.de")
    baseline, *others = [read_lines(path) for path in sorted(folder.glob("*.txt"))]
    generator = np.random.default_rng(0)
    assert len(others) > 3
    for output in others:
        assert find_shift(output, baseline, corpus) is None
        row = int(generator.integers(len(output) - 20))
        shift = find_shift([*output[:row], *output[row + 1 :], ""], baseline, corpus)
        assert (shift.first_row, shift.offset) == (row, 1)

import csv
from pathlib import Path

import pytest

import mttune.demo


@pytest.fixture(autouse=True)
def compiled_kernels(monkeypatch):
    """A fit calls a kernel hundreds of times, so compiling pays even for a few rows."""
    monkeypatch.setattr("mttune.jit.SMALL_WORK", 2000)


@pytest.fixture(scope="session")
def sample_file():
    return Path(mttune.demo.__file__).parent / "sample/judgments.tsv"


@pytest.fixture
def sample(sample_file):
    """The demo's judgments as dicts: 45 segments by three systems."""
    return list(csv.DictReader(sample_file.read_text("utf-8").splitlines()[1:], delimiter="\t"))

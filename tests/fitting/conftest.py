import csv
from pathlib import Path

import pytest

import mttune.demo


@pytest.fixture(scope="session")
def sample_file():
    return Path(mttune.demo.__file__).parent / "sample/judgments.tsv"


@pytest.fixture
def sample(sample_file):
    """The demo's judgments as dicts: 45 segments by three systems."""
    return list(csv.DictReader(sample_file.read_text("utf-8").splitlines()[1:], delimiter="\t"))

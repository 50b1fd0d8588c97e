import csv
from pathlib import Path

import pytest

import mttune.demo
from mttune.fitting.constraint import SpoiledTextConstraint


@pytest.fixture(scope="session")
def sample_file():
    return Path(mttune.demo.__file__).parent / "sample/judgments.tsv"


@pytest.fixture
def unconstrained(monkeypatch):
    """Lifts the constraint, for a test whose made-up best setting would favour spoiled text."""
    monkeypatch.setattr(SpoiledTextConstraint, "violation", lambda self, margins: 0.0)
    monkeypatch.setattr(SpoiledTextConstraint, "allows", lambda self, values: True)


@pytest.fixture
def sample(sample_file):
    """The demo's judgments as dicts: 45 segments by three systems."""
    return list(csv.DictReader(sample_file.read_text("utf-8").splitlines()[1:], delimiter="\t"))

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from mttune import NBest


@pytest.fixture
def toy(tmp_path, write, monkeypatch):
    """Make a config file for the toy decoder, in a scratch folder that is also the current one."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("toy_decoder.py"), tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for part in ("tune", "test"):
        write(f"{part}.txt", [" ".join(f"{part}{n}w{word}" for word in range(8)) for n in range(120)])

    def make(function=None, fault="", test=True, timeout=60, **tables):
        command = {
            "kind": "command",
            "command": [sys.executable, "-S", "toy_decoder.py", "{x}", fault],
            "timeout": timeout,
        }
        config = {
            "tune": {"source": "tune.txt", "references": "tune.txt"},
            **({"test": {"source": "test.txt", "references": "test.txt"}} if test else {}),
            "system": {"kind": "python", "function": f"toy_decoder:{function}"} if function else command,
            "params": {"x": {"start": 0.3, "low": 0.0, "high": 1.0}},
        }
        return write("toy.toml", tomli_w.dumps(config | tables))

    return make


@pytest.fixture
def lists(write):
    """Make n-best files. `good` tells of quality, as much as `signal` says; `length` counts words; `noise` is noise."""

    def make(part, signal=1.0, segments=60, seed=0):
        generator = np.random.default_rng([seed, len(part), ord(part[1])])
        references, candidates = [], []
        for n in range(segments):
            words = [f"{part}{n}w{i}" for i in range(10)]
            rows = []
            for errors, length in zip(generator.integers(0, 6, 12), generator.integers(8, 11, 12), strict=True):
                text = " ".join(["bad"] * errors + words[errors:length])
                features = generator.normal(size=3) + np.array([-errors, 0, length]) * signal
                rows.append((text, features, features @ [0.1, 1.0, 0.0]))
            references.append(" ".join(words))
            candidates.append(sorted(rows, key=lambda row: -row[2]))
        nbest = NBest.from_lists(["good", "noise", "length"], candidates)
        return {"nbest": write(f"{part}.nbest", nbest.lines()), "references": write(f"{part}.ref", references)}

    return make


@pytest.fixture
def eventually():
    """Wait for a condition that another process brings about."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait

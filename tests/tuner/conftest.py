import shutil

import numpy as np
import pytest

from mttune import NBest


@pytest.fixture
def lists(write):
    """Make n-best files with three features.

    `good` follows the quality, as strongly as `signal` says. `length` counts words, and `noise` is
    random.
    """

    def make(part, signal=1.0, segments=60, seed=0):
        generator = np.random.default_rng([seed, len(part), ord(part[1])])
        references, candidates = [], []
        for n in range(segments):
            words = [f"{part}{n}w{i}" for i in range(10)]
            rows = []
            for errors, length in zip(
                generator.integers(0, 6, 12), generator.integers(8, 11, 12), strict=True
            ):
                text = " ".join(["bad"] * errors + words[errors:length])
                features = generator.normal(size=3) + np.array([-errors, 0, length]) * signal
                rows.append((text, features, features @ [0.1, 1.0, 0.0]))
            references.append(" ".join(words))
            candidates.append(sorted(rows, key=lambda row: -row[2]))
        nbest = NBest.from_lists(["good", "noise", "length"], candidates)
        return {
            "nbest": write(f"{part}.nbest", nbest.lines()),
            "references": write(f"{part}.ref", references),
        }

    return make


@pytest.fixture
def demo_folder(sample, tmp_path):
    """A copy of the demo's config and data, which has not been run."""
    folder = shutil.copytree(sample, tmp_path / "demo")
    shutil.copy(sample.with_name("demo.toml"), folder)
    return folder

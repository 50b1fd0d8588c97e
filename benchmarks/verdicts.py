"""How often a verdict claims a gain, on simulated documents where the truth is known.

A feature has its own effect in each document: it helps in some and hurts in others. `mean` is its average effect,
in standard deviations of that effect, so with a mean of 0 there is nothing to gain on new documents.
"""

import logging
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import mttune

DOCUMENTS, WORDS, CANDIDATES = 12, 12, 6
RUNS, FEWER_RUNS, REAL_GAIN = 200, 50, 1.5


class Text:
    """A dozen documents of 10 to 30 segments."""

    def __init__(self, name: str, mean: float, seed: int) -> None:
        self.generator = np.random.default_rng([seed, *name.encode()])
        owners = np.repeat(np.arange(DOCUMENTS), self.generator.integers(10, 31, DOCUMENTS))
        self.effects = self.generator.normal(mean, 1, DOCUMENTS)[owners]
        self.docs = [f"{name}{owner}" for owner in owners]
        self.references = [" ".join(f"{name}{row}w{n}" for n in range(WORDS)) for row in range(len(owners))]

    def output(self, feature: float | np.ndarray) -> list[str]:
        """A translation of each segment, with fewer wrong words where the feature and its effect agree."""
        errors = WORDS / 2 - 0.6 * feature * self.effects + self.generator.normal(size=len(self.docs))
        counts = np.clip(errors.round(), 0, WORDS).astype(int)
        return [" ".join(["x"] * n + text.split()[n:]) for n, text in zip(counts, self.references, strict=True)]

    def lists(self, folder: Path, with_docs: bool) -> dict[str, Path]:
        """N-best files whose decoder ranks by a feature that says nothing."""
        features = self.generator.normal(size=(CANDIDATES, len(self.docs), 2))
        outputs = [self.output(each[:, 0]) for each in features]
        lists = [
            [(texts[row], values[row], values[row, 1]) for texts, values in zip(outputs, features, strict=True)]
            for row in range(len(self.docs))
        ]
        parts = {"nbest": mttune.NBest.from_lists(["feature", "noise"], lists).lines(), "references": self.references}
        files = {}
        for key, lines in (parts | ({"docs": self.docs} if with_docs else {})).items():
            files[key] = folder / f"{self.docs[0]}.{key}"
            files[key].write_text("".join(f"{line}\n" for line in lines))
        return files


def tune(mean: float, seed: int, with_docs: bool, *, test: bool, optimizer: str = "risk") -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        config = {part: Text(part, mean, seed).lists(Path(scratch), with_docs) for part in ["tune", "test"][: 1 + test]}
        return mttune.tune(config, Path(scratch, "run"), optimizer=optimizer, restarts=2, seed=seed).significant


def compare(mean: float, seed: int, with_docs: bool) -> bool:
    text = Text("test", mean, seed)
    outputs = {"old": text.output(0)}, {"new": text.output(1)}
    result = mttune.compare(*outputs, text.references, docs=text.docs if with_docs else None, trials=1000, seed=seed)
    return result.comparisons[0].outcome == "better"


def gate(mean: float, seed: int, with_docs: bool) -> bool:
    """Whether the overall test finds a loss when the feature is taken away."""
    text = Text("test", mean, seed)
    with tempfile.TemporaryDirectory() as scratch:
        history = mttune.History(Path(scratch, "history.db"))
        for name, feature in {"old": 1, "new": 0}.items():
            history.add(name, text.output(feature), text.references, docs=text.docs if with_docs else None, commit="-")
        return history.check(seed=seed).checks[0].failed


def fit(mean: float, seed: int, with_docs: bool) -> bool:
    """People mind an added word more than a missing one in some documents, and less in others."""
    text, rows = Text("fit", mean, seed), []
    for reference, doc, effect in zip(text.references, text.docs, text.effects, strict=True):
        added, missing = text.generator.integers(5, size=2)
        score = text.generator.normal() - (added + missing) - 0.4 * effect * (added - missing)
        row = {"hyp": " ".join(["x"] * added + reference.split()[: WORDS - missing]), "ref": reference, "score": score}
        rows.append(row | ({"doc": doc} if with_docs else {}))
    metric = "edit-cost:insertion=5,deletion=5,replacement=10"
    return mttune.fit(rows, metric, params="deletion", trials=5, seed=seed).improved


COMMANDS: dict[str, Callable[[float, int, bool], bool]] = {
    "`tune`, with a test set": partial(tune, test=True),
    "`tune`, cross-validated": partial(tune, test=False),
    "`tune --optimizer mert`, with a test set": partial(tune, test=True, optimizer="mert"),
    "`tune --optimizer mert`, cross-validated": partial(tune, test=False, optimizer="mert"),
    "`fit`, cross-validated": fit,
    "`compare`": compare,
    "`track check`, overall": gate,
}


def _quietly(claim: Callable[[float, int, bool], bool], *arguments: object) -> bool:
    logging.getLogger("mttune").setLevel(logging.ERROR)
    return claim(*arguments)


def false_claims(_data: Path, _scratch: Path) -> Iterator[list[str]]:
    yield ["command", "no gain, no document ids", "no gain, with ids", "a real gain, with ids"]
    columns = [(0.0, False, FEWER_RUNS), (0.0, True, RUNS), (REAL_GAIN, True, FEWER_RUNS)]
    for name, claim in COMMANDS.items():
        claims = [
            Parallel(-1)(delayed(_quietly)(claim, mean, seed, with_docs) for seed in range(runs))
            for mean, with_docs, runs in columns
        ]
        yield [name, *(f"{100 * np.mean(each):.1f}%" for each in claims)]

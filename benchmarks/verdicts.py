"""How often a verdict claims a gain, on simulated documents where the truth is known.

A feature has its own effect in each document: it helps in some and hurts in others. `mean` is its average effect,
in standard deviations of that effect, so with a mean of 0 there is nothing to gain on new documents.
"""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import mttune
from mttune.corpus.loading import load_corpus
from mttune.corpus.text import read_lines
from mttune.metrics.specs import load_metrics
from mttune.support.arrays import number_labels
from mttune.tracking.comparison import compare_measured
from mttune.tracking.measured import Measured

DOCUMENTS, WORDS, CANDIDATES = 12, 12, 6
RUNS_WITHOUT_IDS = 400  # with no gain
RUNS_WITH_IDS = 200
RUNS_WITH_A_GAIN = 100
REAL_GAIN = 1.5
LOTS = 20  # for each pair of engines


class Text:
    """A dozen documents of 10 to 30 segments."""

    def __init__(self, name: str, mean: float, seed: int) -> None:
        self.generator = np.random.default_rng([seed, *name.encode()])
        owners = np.repeat(np.arange(DOCUMENTS), self.generator.integers(10, 31, DOCUMENTS))
        self.effects = self.generator.normal(mean, 1, DOCUMENTS)[owners]
        self.docs = [f"{name}{owner}" for owner in owners]
        self.references = [
            " ".join(f"{name}{row}w{n}" for n in range(WORDS)) for row in range(len(owners))
        ]

    def output(self, feature: float | np.ndarray) -> list[str]:
        """A translation of each segment, with fewer wrong words where the feature and its effect agree."""
        errors = (
            WORDS / 2 - 0.6 * feature * self.effects + self.generator.normal(size=len(self.docs))
        )
        counts = np.clip(errors.round(), 0, WORDS).astype(int)
        return [
            " ".join(["x"] * n + text.split()[n:])
            for n, text in zip(counts, self.references, strict=True)
        ]

    def lists(self, folder: Path, with_docs: bool) -> dict[str, Path]:
        """N-best files whose decoder ranks by a feature that says nothing."""
        features = self.generator.normal(size=(CANDIDATES, len(self.docs), 2))
        outputs = [self.output(each[:, 0]) for each in features]
        lists = [
            [
                (texts[row], values[row], values[row, 1])
                for texts, values in zip(outputs, features, strict=True)
            ]
            for row in range(len(self.docs))
        ]
        parts = {
            "nbest": mttune.NBest.from_lists(["feature", "noise"], lists).lines(),
            "references": self.references,
        }
        files = {}
        for key, lines in (parts | ({"docs": self.docs} if with_docs else {})).items():
            files[key] = folder / f"{self.docs[0]}.{key}"
            files[key].write_text("".join(f"{line}\n" for line in lines))
        return files


def tune(mean: float, seed: int, with_docs: bool, *, test: bool, optimizer: str = "risk") -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        config = {
            part: Text(part, mean, seed).lists(Path(scratch), with_docs)
            for part in ["tune", "test"][: 1 + test]
        }
        return mttune.tune(
            config, Path(scratch, "run"), optimizer=optimizer, restarts=2, seed=seed
        ).significant


def compare(mean: float, seed: int, with_docs: bool) -> bool:
    text = Text("test", mean, seed)
    outputs = {"old": text.output(0)}, {"new": text.output(1)}
    result = mttune.compare(
        *outputs, text.references, docs=text.docs if with_docs else None, trials=1000, seed=seed
    )
    return result.comparisons[0].outcome == "better"


def gate(mean: float, seed: int, with_docs: bool) -> bool:
    """Whether the gate finds a loss when the feature is taken away, tests of single documents apart."""
    text = Text("test", mean, seed)
    with tempfile.TemporaryDirectory() as scratch:
        history = mttune.History(Path(scratch, "history.db"))
        for name, feature in {"old": 1, "new": 0}.items():
            history.add(
                name,
                text.output(feature),
                text.references,
                docs=text.docs if with_docs else None,
                commit="-",
            )
        return any(
            check.failed and check.kind != "document" for check in history.check(seed=seed).checks
        )


def fit(mean: float, seed: int, with_docs: bool) -> bool:
    """People mind a missing word more than an added one in some documents, and less in others.

    A real gain the other way round would reward dropping words, which no fit may do.
    """
    text, rows = Text("fit", mean, seed), []
    for reference, doc, effect in zip(text.references, text.docs, text.effects, strict=True):
        added, missing = text.generator.integers(5, size=2)
        score = text.generator.normal() - (added + missing) - 0.4 * effect * (missing - added)
        row = {
            "hyp": " ".join(["x"] * added + reference.split()[: WORDS - missing]),
            "ref": reference,
            "score": score,
        }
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
    "`track check`": gate,
}


def _quietly(claim: Callable[[float, int, bool], bool], *arguments: object) -> bool:
    logging.getLogger("mttune").setLevel(logging.ERROR)
    return claim(*arguments)


def false_claims(_data: Path, _scratch: Path) -> Iterator[list[str]]:
    yield [
        "command",
        "no gain, no ids",
        "no gain, with ids",
        "a real gain, no ids",
        "a real gain, with ids",
    ]
    columns = [
        (0.0, False, RUNS_WITHOUT_IDS),
        (0.0, True, RUNS_WITH_IDS),
        (REAL_GAIN, False, RUNS_WITH_A_GAIN),
        (REAL_GAIN, True, RUNS_WITH_A_GAIN),
    ]
    for name, claim in COMMANDS.items():
        claims = [
            Parallel(-1)(delayed(_quietly)(claim, mean, seed, with_docs) for seed in range(runs))
            for mean, with_docs, runs in columns
        ]
        yield [name, *(f"{100 * np.mean(found):.1f}%" for found in claims)]


class Engines:
    """The eight engines of WMT24 English-German, measured once with edit cost."""

    def __init__(self, data: Path, parts: Sequence[str] = ("tune", "test")) -> None:
        folder = data / "systems/wmt24-en-de"

        def lines(name: str) -> list[str]:
            return [line for part in parts for line in read_lines(folder / part / name)]

        outputs = {path.stem: lines(path.name) for path in sorted(folder.glob("test/*.txt"))}
        corpus = load_corpus(lines("reference.de"), docs=lines("doc.ids"))
        self.measured = Measured.of(corpus, None, outputs, load_metrics("edit-cost"))
        self.pairs = list(combinations(outputs, 2))

    def real_pairs(self) -> Iterator[Measured]:
        return (self.measured.only(pair) for pair in self.pairs)

    def shared_by_lot(self, lots: int) -> Iterator[Measured]:
        """Yield two mixes of each pair. A lot gives each document to either, so neither is better."""
        generator = np.random.default_rng(0)
        documents = number_labels(self.measured.corpus.docs)
        for pair in self.real_pairs():
            for _ in range(lots):
                sides = generator.integers(2, size=documents.max() + 1)[documents]
                yield _rearranged(pair, np.array([sides, 1 - sides]), np.arange(len(documents)))

    def shuffled_pairs(self, shuffles: int) -> Iterator[Measured]:
        generator = np.random.default_rng(0)
        for pair in self.real_pairs():
            for _ in range(shuffles):
                yield _rearranged(
                    pair, np.array([[0], [1]]), generator.permutation(len(pair.corpus))
                )


def _rearranged(pair: Measured, sides: np.ndarray, rows: np.ndarray) -> Measured:
    """Return two outputs with these rows, each taken from the side that `sides` names."""
    corpus = pair.corpus
    corpus = replace(
        corpus,
        references=[corpus.references[row] for row in rows],
        docs=[corpus.docs[row] for row in rows],
    )
    texts = np.array(list(pair.outputs.values()), object)[sides, rows]
    outputs = dict(zip(pair.names, texts.tolist(), strict=True))
    statistics = {label: table[sides, rows] for label, table in pair.statistics.items()}
    return replace(pair, corpus=corpus, outputs=outputs, statistics=statistics)


UNITS: dict[str, Callable[[Measured], Measured]] = {
    "documents (with ids)": lambda pair: pair,
    "blocks (no ids)": lambda pair: replace(pair, corpus=replace(pair.corpus, docs=None)),
    "segments (`--independent-segments`)": lambda pair: replace(pair, independent_segments=True),
}


def share_told_apart(pairs: Iterable[Measured], unit: str) -> float:
    results = (compare_measured(UNITS[unit](pair)) for pair in pairs)
    return float(np.mean([result.comparisons[0].outcome != "unclear" for result in results]))


def real_engines(data: Path, _scratch: Path) -> Iterator[list[str]]:
    yield [
        "unit",
        "equal mixes told apart",
        "real pairs told apart",
        "real pairs, with the lines shuffled",
    ]
    engines = Engines(data)
    for unit in UNITS:
        cases = [engines.shared_by_lot(LOTS), engines.real_pairs(), engines.shuffled_pairs(5)]
        yield [unit, *(f"{100 * share_told_apart(pairs, unit):.1f}%" for pairs in cases)]

"""How often mttune calls a change significant when the truth is known: its error rate and power.

The table `verdicts` uses simulated documents. One feature has a different effect in each document:
it helps in some and hurts in others. `mean` is its average effect, in standard deviations of that
effect. So with a mean of 0 there is nothing to gain on new documents, and every claim is false.

The table `engines` asks the same of `compare`, on real WMT24 outputs.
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
from mttune.support.arrays import label_ids
from mttune.tracking.comparison import compare_measured
from mttune.tracking.measured import MeasuredOutputs

DOCUMENTS = 12
WORDS = 12  # in a segment
CANDIDATES = 6  # in a segment's n-best list
REAL_GAIN = 1.5  # the `mean` of the simulations in which there is a gain
RUNS_WITHOUT_IDS = 400  # with no gain, and no document ids
RUNS_WITH_IDS = 200  # with no gain
RUNS_WITH_A_GAIN = 100
MIXES = 20  # for each pair of engines
SHUFFLES = 5  # for each pair of engines

# Takes `mean`, a seed, and whether to give document ids. Returns whether a gain was claimed.
Simulation = Callable[[float, int, bool], bool]


class SimulatedCorpus:
    """A dozen documents of 10 to 30 segments, each with its own effect of the feature."""

    def __init__(self, name: str, mean: float, seed: int) -> None:
        self.generator = np.random.default_rng([seed, *name.encode()])
        lengths = self.generator.integers(10, 31, DOCUMENTS)
        documents = np.repeat(np.arange(DOCUMENTS), lengths)  # of each segment
        self.effects = self.generator.normal(mean, 1, DOCUMENTS)[documents]
        self.docs = [f"{name}{document}" for document in documents]
        self.references = []
        for segment in range(len(documents)):
            self.references.append(" ".join(f"{name}{segment}w{word}" for word in range(WORDS)))

    def translate(self, feature: float | np.ndarray) -> list[str]:
        """Return each reference with some words wrong: fewer, the larger `feature` × its effect."""
        noise = self.generator.normal(size=len(self.docs))
        errors = WORDS / 2 - 0.6 * feature * self.effects + noise
        error_counts = np.clip(errors.round(), 0, WORDS).astype(int)
        return [
            " ".join(["x"] * count + reference.split()[count:])
            for count, reference in zip(error_counts, self.references, strict=True)
        ]

    def write_nbest(self, folder: Path, with_docs: bool) -> dict[str, Path]:
        """Write n-best lists and references, and return them as a config's [tune] or [test] table.

        A candidate has two features. The first affects its quality, but the simulated decoder
        ranks by the second, which is noise.
        """
        features = self.generator.normal(size=(CANDIDATES, len(self.docs), 2))
        outputs = [self.translate(values[:, 0]) for values in features]
        nbest_lists = []
        for segment in range(len(self.docs)):
            candidates = []
            for texts, values in zip(outputs, features, strict=True):
                total_score = values[segment, 1]
                candidates.append((texts[segment], values[segment], total_score))
            nbest_lists.append(candidates)

        contents = {
            "nbest": mttune.NBest.from_lists(["feature", "noise"], nbest_lists).lines(),
            "references": self.references,
        }
        if with_docs:
            contents["docs"] = self.docs
        files = {}
        for key, lines in contents.items():
            files[key] = folder / f"{self.docs[0]}.{key}"
            files[key].write_text("".join(f"{line}\n" for line in lines))
        return files


def simulate_tune(
    mean: float, seed: int, with_docs: bool, *, test: bool, optimizer: str = "risk"
) -> bool:
    """Return whether `tune` claims a significant gain, on a test set or by cross-validation."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        config = {"tune": SimulatedCorpus("tune", mean, seed).write_nbest(folder, with_docs)}
        if test:
            config["test"] = SimulatedCorpus("test", mean, seed).write_nbest(folder, with_docs)
        result = mttune.tune(config, folder / "run", optimizer=optimizer, restarts=2, seed=seed)
    return result.significant


def simulate_compare(mean: float, seed: int, with_docs: bool) -> bool:
    """Return whether `compare` finds a system with the feature better than one without it."""
    corpus = SimulatedCorpus("test", mean, seed)
    baseline = {"old": corpus.translate(feature=0)}
    system = {"new": corpus.translate(feature=1)}
    docs = corpus.docs if with_docs else None
    result = mttune.compare(baseline, system, corpus.references, docs=docs, trials=1000, seed=seed)
    return result.comparisons[0].outcome == "better"


def simulate_gate(mean: float, seed: int, with_docs: bool) -> bool:
    """Return whether `track check` finds a loss when the feature is taken away.

    Its tests of single documents are ignored, since some documents really do get worse.
    """
    corpus = SimulatedCorpus("test", mean, seed)
    docs = corpus.docs if with_docs else None
    with tempfile.TemporaryDirectory() as scratch:
        history = mttune.History(Path(scratch, "history.db"))
        history.add("old", corpus.translate(feature=1), corpus.references, docs=docs, commit="-")
        history.add("new", corpus.translate(feature=0), corpus.references, docs=docs, commit="-")
        checks = history.check(seed=seed).checks
    return any(check.failed and check.kind != "document" for check in checks)


def simulate_fit(mean: float, seed: int, with_docs: bool) -> bool:
    """Return whether `fit` claims a gain in agreement with simulated raters.

    The effect is how much more the raters mind a missing word than an added one. A gain in the
    other direction would reward dropping words, which no fit is allowed to do.
    """
    corpus = SimulatedCorpus("fit", mean, seed)
    rows = []
    for reference, doc, effect in zip(corpus.references, corpus.docs, corpus.effects, strict=True):
        added, missing = corpus.generator.integers(5, size=2)
        score = corpus.generator.normal() - (added + missing) - 0.4 * effect * (missing - added)
        hypothesis = " ".join(["x"] * added + reference.split()[: WORDS - missing])
        row = {"hyp": hypothesis, "ref": reference, "score": score}
        if with_docs:
            row["doc"] = doc
        rows.append(row)
    metric = "edit-cost:insertion=5,deletion=5,replacement=10"
    return mttune.fit(rows, metric, params="deletion", trials=5, seed=seed).improved


COMMANDS: dict[str, Simulation] = {
    "`tune`, with a test set": partial(simulate_tune, test=True),
    "`tune`, cross-validated": partial(simulate_tune, test=False),
    "`tune --optimizer mert`, with a test set": partial(simulate_tune, test=True, optimizer="mert"),
    "`tune --optimizer mert`, cross-validated": partial(
        simulate_tune, test=False, optimizer="mert"
    ),
    "`fit`, cross-validated": simulate_fit,
    "`compare`": simulate_compare,
    "`track check`": simulate_gate,
}


def false_claims(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often each command claims a gain, with and without a real one."""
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
    for name, simulation in COMMANDS.items():
        row = [name]
        for mean, with_docs, runs in columns:
            claims = Parallel(-1)(
                delayed(_run_quietly)(simulation, mean, seed, with_docs) for seed in range(runs)
            )
            row.append(f"{100 * np.mean(claims):.1f}%")
        yield row


def _run_quietly(simulation: Simulation, mean: float, seed: int, with_docs: bool) -> bool:
    """Run a simulation in a worker process, with mttune's notices turned off."""
    logging.getLogger("mttune").setLevel(logging.ERROR)
    return simulation(mean, seed, with_docs)


class Engines:
    """The eight engines of WMT24 English-German, from which pairs of outputs are made.

    A `MeasuredOutputs` holds outputs with their per-segment statistics, here those of edit cost.
    They are computed only once.
    """

    def __init__(self, data: Path, parts: Sequence[str] = ("tune", "test")) -> None:
        folder = data / "systems/wmt24-en-de"

        def read_all_parts(name: str) -> list[str]:
            return [line for part in parts for line in read_lines(folder / part / name)]

        paths = sorted(folder.glob("test/*.txt"))
        outputs = {path.stem: read_all_parts(path.name) for path in paths}
        corpus = load_corpus(read_all_parts("reference.de"), docs=read_all_parts("doc.ids"))
        self.measured = MeasuredOutputs.measure(corpus, None, outputs, load_metrics("edit-cost"))
        self.pairs = list(combinations(outputs, 2))

    def real_pairs(self) -> Iterator[MeasuredOutputs]:
        """Yield each pair of engines as it is."""
        for pair in self.pairs:
            yield self.measured.select_outputs(pair)

    def randomly_mixed_pairs(self, lots: int) -> Iterator[MeasuredOutputs]:
        """Yield each pair `lots` times, with the two outputs swapped in random documents.

        Neither of the resulting mixes is truly better.
        """
        generator = np.random.default_rng(0)
        documents = label_ids(self.measured.corpus.docs)  # each segment's, as a number
        for pair in self.real_pairs():
            for _ in range(lots):
                engines = generator.integers(2, size=documents.max() + 1)[documents]
                yield _rearrange(pair, np.array([engines, 1 - engines]), np.arange(len(documents)))

    def shuffled_pairs(self, shuffles: int) -> Iterator[MeasuredOutputs]:
        """Yield each pair `shuffles` times, with its segments in a random order."""
        generator = np.random.default_rng(0)
        unswapped = np.array([[0], [1]])
        for pair in self.real_pairs():
            for _ in range(shuffles):
                yield _rearrange(pair, unswapped, generator.permutation(len(pair.corpus)))


def _rearrange(pair: MeasuredOutputs, engines: np.ndarray, rows: np.ndarray) -> MeasuredOutputs:
    """Return a new pair: segment `j` of output `i` is row `rows[j]` of engine `engines[i, j]`."""
    corpus = replace(
        pair.corpus,
        references=[pair.corpus.references[row] for row in rows],
        docs=[pair.corpus.docs[row] for row in rows],
    )
    texts = np.array(list(pair.outputs.values()), object)[engines, rows]
    outputs = dict(zip(pair.names, texts.tolist(), strict=True))
    statistics = {label: table[engines, rows] for label, table in pair.statistics.items()}
    return replace(pair, corpus=corpus, outputs=outputs, statistics=statistics)


# For each unit of resampling, a function that makes `compare` use it on a pair.
UNITS: dict[str, Callable[[MeasuredOutputs], MeasuredOutputs]] = {
    "documents (with ids)": lambda pair: pair,
    "blocks (no ids)": lambda pair: replace(pair, corpus=replace(pair.corpus, docs=None)),
    "segments (`--independent-segments`)": lambda pair: replace(pair, independent_segments=True),
}


def share_told_apart(pairs: Iterable[MeasuredOutputs], unit: str) -> float:
    """Return the share of the pairs that differ significantly, when resampled by this unit."""
    results = (compare_measured(UNITS[unit](pair)) for pair in pairs)
    return float(np.mean([result.comparisons[0].outcome != "unclear" for result in results]))


def real_engines(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often `compare` tells real and equal pairs apart, by unit."""
    yield [
        "unit",
        "equal mixes told apart",
        "real pairs told apart",
        "real pairs, with the lines shuffled",
    ]
    engines = Engines(data)
    for unit in UNITS:
        cases = [
            engines.randomly_mixed_pairs(MIXES),
            engines.real_pairs(),
            engines.shuffled_pairs(SHUFFLES),
        ]
        yield [unit, *(f"{100 * share_told_apart(pairs, unit):.1f}%" for pairs in cases)]

"""The QA checks: their false alarms, the faults that they catch, and their speed.

The tables `qa-alarms` and `qa-faults` have Weblate's checks as a peer. Set MTTUNE_WEBLATE to the
Python of an environment that has Weblate and psycopg.
"""

import json
import os
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.planted_faults.planting import glossary, plant
from benchmarks.timing import time_commands
from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.corpus.text import read_lines
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.registry import KINDS
from mttune.qa_checks.violation import Violation
from mttune.support.files import write_lines

SPEED_SEGMENTS = 100_000
BOOTSTRAP_SAMPLES = 2000

# Weblate's checks of spacing and final punctuation, which are about style and not gross errors.
WEBLATE_STYLE_CHECKS = {
    *("begin_space", "end_space", "double_space", "punctuation_spacing", "zero-width-space"),
    *("end_stop", "end_colon", "end_question", "end_exclamation", "end_ellipsis", "end_semicolon"),
}
WEBLATE_COLUMNS = ["Weblate", "Weblate, without its checks of style"]


@dataclass(frozen=True)
class Stream:
    """One file of approved post-edits."""

    name: str  # such as "sap-ende"
    sources: list[str]
    raw_output: list[str]
    post_edits: list[str]

    def errors(self, output: Sequence[str], terms: Sequence[tuple[str, str]]) -> list[Violation]:
        """Return mttune's errors in an output, with no reference and no stated language."""
        corpus = Corpus([()] * len(output), self.sources)
        checker = Checker(corpus, output, [Term(*term) for term in terms])
        return [violation for violation in checker.violations(output) if violation.is_error]

    def weblate_segment(self, row: int, output: str, terms: Sequence[tuple[str, str]]) -> dict:
        """Return one translation as `weblate_checks.py` reads it."""
        pair = self.name.split("-")[1]
        return {
            "source": self.sources[row],
            "output": output,
            "source_lang": pair[:2],
            "lang": pair[2:],
            "is_fluent": self.name.startswith("pontoon"),
            "glossary": terms,
        }


def read_streams(data: Path) -> dict[str, Stream]:
    """Return the streams by name."""
    streams = {}
    for path in sorted((data / "streams").glob("*.tsv")):
        rows = [line.split("\t")[:3] for line in read_lines(path)[1:]]
        streams[path.stem] = Stream(path.stem, *map(list, zip(*rows, strict=True)))
    return streams


def weblate_shares(segments: list[dict]) -> list[str]:
    """Return the share of the segments that Weblate flags, for each of `WEBLATE_COLUMNS`."""
    script = Path(__file__).with_name("weblate_checks.py")
    process = subprocess.run(
        [os.environ["MTTUNE_WEBLATE"], "-P", script],  # -P keeps this folder off the import path
        input="\n".join(map(json.dumps, segments)),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    failures = [set(json.loads(line)) for line in process.stdout.splitlines()]
    flagged = sum(map(bool, failures))
    flagged_for_content = sum(bool(checks - WEBLATE_STYLE_CHECKS) for checks in failures)
    return [f"{count / len(segments):.1%}" for count in (flagged, flagged_for_content)]


def false_alarms(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the share of the approved post-edits that get an error."""
    streams = read_streams(data).values()
    yield ["approved post-edits", "segments", "mttune", *WEBLATE_COLUMNS]

    for label, has_glossary in [("without a glossary", False), ("with the glossaries", True)]:
        flagged = 0
        segments = []
        for stream in streams:
            terms = glossary(stream.name) if has_glossary else []
            errors = stream.errors(stream.post_edits, terms)
            flagged += len({error.segment for error in errors})
            for row, post_edit in enumerate(stream.post_edits):
                segments.append(stream.weblate_segment(row, post_edit, terms))
        share = f"{flagged / len(segments):.2%} ({flagged})"
        yield [label, f"{len(segments):,}", share, *weblate_shares(segments)]


def planted_faults(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the share of the planted faults of each kind that are caught."""
    streams = read_streams(data)
    outputs_by_row = defaultdict(dict)  # for each kind and stream
    for fault in plant(data / "streams"):
        outputs_by_row[fault.kind, fault.stream][fault.row] = fault.output
    yield ["kind", "faults", "mttune", "as that kind", *WEBLATE_COLUMNS]

    for kind in KINDS:
        caught = 0
        caught_as_kind = 0
        segments = []
        for stream in streams.values():
            faulty = outputs_by_row[kind, stream.name]
            # Only `term` gets the glossary, so that a lost term cannot give another fault away.
            terms = glossary(stream.name) if kind == "term" else []
            output = [faulty.get(row, text) for row, text in enumerate(stream.post_edits)]
            errors = [e for e in stream.errors(output, terms) if e.segment - 1 in faulty]
            caught += len({error.segment for error in errors})
            caught_as_kind += len({error.segment for error in errors if error.kind == kind})
            segments += [stream.weblate_segment(row, text, terms) for row, text in faulty.items()]
        shares = [f"{count / len(segments):.1%}" for count in (caught, caught_as_kind)]
        yield [f"`{kind}`", str(len(segments)), *shares, *weblate_shares(segments)]


def human_ratings(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the mean human score of the translations that get an error, and of the rest."""
    header, *rows = (
        line.split("\t") for line in read_lines(data / "judgments/wmt24-esa-en-cs.tsv")
    )
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    scores = np.array(columns["score"], float)
    _, documents = np.unique(columns["doc"], return_inverse=True)
    yield ["checked against", "with an error", "their mean", "the rest's", "difference (95%)"]

    for label, references in [
        ("the source", [()] * len(rows)),
        ("the source and the reference", [(text,) for text in columns["ref"]]),
    ]:
        checker = Checker(Corpus(references, columns["src"]), columns["hyp"])
        has_error = np.zeros(len(rows), bool)
        for violation in checker.violations(columns["hyp"]):
            has_error[violation.segment - 1] |= violation.is_error
        means = [scores[has_error].mean(), scores[~has_error].mean()]
        low, high = _interval_of_difference(scores, has_error, documents)
        difference = f"{means[1] - means[0]:.1f} ({low:.1f} to {high:.1f})"
        count = f"{has_error.sum()} of {len(rows):,}"
        yield [label, count, f"{means[0]:.1f}", f"{means[1]:.1f}", difference]


def _interval_of_difference(
    scores: np.ndarray, has_error: np.ndarray, documents: np.ndarray
) -> np.ndarray:
    """Return the 95% interval of the mean without errors less that with, by resampled documents."""
    generator = np.random.default_rng(0)
    count = documents.max() + 1
    differences = []
    for _ in range(BOOTSTRAP_SAMPLES):
        weights = np.bincount(generator.integers(count, size=count), minlength=count)[documents]
        with_error = np.average(scores[has_error], weights=weights[has_error])
        differences.append(np.average(scores[~has_error], weights=weights[~has_error]) - with_error)
    return np.percentile(differences, [2.5, 97.5])


def against_chrf(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the time and memory of `qa` on the streams' raw output, beside sacreBLEU's chrF."""
    rows = []
    for stream in read_streams(data).values():
        if stream.name.endswith("ende"):
            rows += zip(stream.sources, stream.raw_output, stream.post_edits, strict=True)
    files = [scratch / name for name in ("source.txt", "output.txt", "reference.txt")]
    for column, file in enumerate(files):
        # A number makes each segment distinct, since a repeated one is checked only once.
        texts = islice(cycle(row[column] for row in rows), SPEED_SEGMENTS)
        write_lines(file, [f"{number}. {text}" for number, text in enumerate(texts, 1)])
    source, output, reference = files

    # Every error is allowed, so that the command exits with 0.
    allowances = [word for kind in KINDS for word in ("--allow", f"{kind}={SPEED_SEGMENTS}")]
    qa = ["mttune", "qa", output, "-s", source, *allowances]
    chrf = ["sacrebleu", reference, "-i", output, "-m", "chrf"]
    *timings, peer = time_commands(qa, [*qa, "-r", reference], chrf)
    yield [f"{SPEED_SEGMENTS:,} segments", "mttune", "memory", "sacreBLEU's chrF", "ratio"]
    for label, timing in zip(["without references", "with references"], timings, strict=True):
        ratio = f"{timing.seconds / peer.seconds:.2f} of its time"
        memory = f"{timing.megabytes:.0f} MB"
        yield [label, f"{timing.seconds:.1f} s", memory, f"{peer.seconds:.1f} s", ratio]

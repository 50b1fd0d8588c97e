"""Record one checkout's results on real data, and compare another checkout's with them.

    python benchmarks/results.py record before.json --checkout ../old-checkout
    python benchmarks/results.py record after.json
    python benchmarks/results.py compare before.json after.json

It uses only the command line, so it can run any release. A difference is either a corrected
result, which the changelog names, or a bug.

A job is a sequence of steps that share a scratch folder. Each `*_steps` function yields the name of
each step, and its arguments for `mttune`.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

STREAMS = ("pontoon-enes", "sap-ende", "mtpedocs-jazh-textra")
ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
PLAIN_METRICS = (
    "edit-cost",
    "bleu",
    "chrf",
    "ter",
    "atec",
    "weighted-recall",
    "weighted-precision",
    "weighted-f",
)

# Keys whose values differ between two runs of one checkout.
UNSTABLE_KEYS = {"date", "commit", "added_seconds", "start_seconds"}
# Searches round differently from one processor to the next.
RELATIVE_TOLERANCE = 1e-6
DIFFERENCES_SHOWN = 12  # fields, for each step
MISSING = "<missing>"

Step = tuple[str, list[Any]]  # a name, and mttune's arguments


def demo_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Run the demo."""
    yield "demo", ["demo"]


def score_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Score with every built-in metric, on English, Hindi and Chinese text."""
    english = data / "nbest/sv-en"
    output = data / "postedits/ro-en/test.mt"
    post_edits = data / "postedits/ro-en/test.pe"
    scoring = ["score", output, "-r", post_edits]
    for metric in PLAIN_METRICS:
        yield f"score {metric}", [*scoring, "-m", metric]
    yield "score bertscore", [*scoring, "-m", f"bertscore:model={ENCODER},fetch=true"]

    (scratch / "words.py").write_text(
        "def count(texts, *_): return [len(t.split()) for t in texts]"
    )
    yield "score external", [*scoring, "-m", "external:function=words:count"]

    training = ["--src", english / "tune.src", "--tgt", english / "tune.ref", "--dimensions", 100]
    yield "train amfm", ["train", "amfm", *training, "-o", "model.amfm"]
    translations = [english / "test.ref", "-s", english / "test.src"]
    yield "score amfm", ["score", *translations, "-m", "amfm:model=model.amfm"]

    hindi = data / "judgments/en-hi-mqm.tsv"
    yield "score word-group", ["score", f"{hindi}#hyp", "-r", f"{hindi}#ref", "-m", "word-group"]

    chinese = data / "streams/mtpedocs-jazh-textra.tsv"
    metrics = ["-m", "edit-cost", "-m", "bleu", "-m", "ter", "-m", "chrf"]
    yield "score Chinese", ["score", chinese, *metrics]


def tune_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Tune weights on real n-best lists: with a test set, without one, and with MERT."""
    lists = data / "nbest/sv-en"
    tuning = ["tune", "--nbest", lists / "tune.nbest.gz", "-r", lists / "tune.ref"]
    tuning += ["--start", lists / "moses.ini"]
    test = ["--test-nbest", lists / "test.nbest.gz", "--test-ref", lists / "test.ref"]
    yield "tune", [*tuning, *test, "-o", "risk"]
    yield "tune without a test set", [*tuning, "-o", "cross-validated"]
    yield "tune mert", [*tuning, *test, "--optimizer", "mert", "-m", "bleu", "-o", "mert"]


def fit_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Fit edit cost, and a blend, to WMT's direct assessments."""
    judgments = data / "judgments/wmt-da"
    fitting = ["fit", judgments / "train.tsv", "--test", judgments / "test.tsv", "--trials", 30]
    yield "fit edit-cost", [*fitting, "-m", "edit-cost", "-o", "cost.toml"]
    yield "fit blend", [*fitting, "-m", "chrf", "-m", "bleu", "-o", "blend.toml"]


def track_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Compare three WMT24 engines, and track them as versions, with and without document ids."""
    engines = data / "systems/wmt24-en-de/test"
    test_sets = {
        "plain": ["-r", engines / "reference.de"],
        "documents": ["-r", engines / "reference.de", "--docs", engines / "doc.ids"],
    }
    versions = ["GPT-4", "ONLINE-B", "Llama3-70B"]
    outputs = [engines / f"{version}.txt" for version in versions]
    for suite, test_set in test_sets.items():
        yield f"compare, {suite}", ["compare", *outputs, *test_set]
        for version, output in zip(versions, outputs, strict=True):
            adding = ["track", "add", version, output, *test_set, "--suite", suite]
            yield f"track add {version}, {suite}", adding
            yield f"track check {version}, {suite}", ["track", "check", "--suite", suite]


def adapt_steps(data: Path, scratch: Path) -> Iterator[Step]:
    """Learn from the first three quarters of each stream, and correct the rest."""
    for stream in STREAMS:
        with (data / f"streams/{stream}.tsv").open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
        split = len(rows) * 3 // 4
        past = scratch / f"{stream}.jsonl"
        write_lines(past, [json.dumps(row) for row in rows[:split]])
        write_lines(scratch / "job.src", [row["source"] for row in rows[split:]])
        write_lines(scratch / "job.mt", [row["mt"] for row in rows[split:]])
        yield f"adapt {stream}", ["adapt", past, "-o", stream]
        yield f"apply {stream}", ["apply", stream, "--mt", "job.mt", "-s", "job.src"]


JOBS = {
    "demo": demo_steps,
    "score": score_steps,
    "tune": tune_steps,
    "fit": fit_steps,
    "track": track_steps,
    "adapt": adapt_steps,
}


def write_lines(path: Path, lines: list[str]) -> None:
    """Write one string to a line, as UTF-8."""
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def run_step(checkout: Path, arguments: list[Any], data: Path, scratch: Path) -> dict[str, Any]:
    """Run one command of a checkout, and return its exit code and JSON, without local paths."""
    command = [sys.executable, "-m", "mttune", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    process = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if process.returncode not in (0, 1) or not process.stdout:
        sys.exit(f"{' '.join(command)} failed:\n{process.stderr}")
    printed = process.stdout.replace(str(data), "DATA").replace(str(scratch), "SCRATCH")
    return {"exit_code": process.returncode, **json.loads(printed)}


def record(checkout: Path, data: Path, jobs: list[str]) -> dict[str, Any]:
    """Return the result of each step of these jobs, by the step's name."""
    results = {}
    for job in jobs:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder).resolve()
            for name, arguments in JOBS[job](data, scratch):
                print(name, file=sys.stderr, flush=True)
                results[name] = run_step(checkout, arguments, data, scratch)
    return results


def differences(
    before: Any, after: Any, path: tuple[Any, ...] = ()
) -> Iterator[tuple[Any, Any, Any]]:
    """Yield (path, old, new) for each difference between two JSON values. New keys are ignored."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key, value in before.items():
            if key not in UNSTABLE_KEYS:
                yield from differences(value, after.get(key, MISSING), (*path, key))
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            yield from differences(old, new, (*path, index))
    elif isinstance(before, float) and isinstance(after, float):
        if not math.isclose(before, after, rel_tol=RELATIVE_TOLERANCE, abs_tol=1e-12):
            yield path, before, after
    elif before != after:
        yield path, before, after


def report(before: dict[str, Any], after: dict[str, Any], max_fields_shown: int) -> bool:
    """Print how each step's result differs, and return whether any does."""
    any_differs = False
    for step, result in before.items():
        # Group the same field of many trials or segments, by writing each list index as *.
        by_field = defaultdict(list)
        for path, old, new in differences(result, after.get(step, MISSING)):
            field = ".".join("*" if isinstance(key, int) else key for key in path)
            by_field[field].append((old, new))

        summary = f"{len(by_field)} fields differ" if by_field else "same"
        print(f"{step}: {summary}")
        for field, changes in list(by_field.items())[:max_fields_shown]:
            old, new = changes[0]
            print(f"  {field} ({len(changes)}): {old!r:.300} -> {new!r:.300}")
        if by_field:
            any_differs = True
    return any_differs


def main() -> None:
    """Run the `record` or the `compare` command."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record", help="run the commands; needs MTTUNE_DATA")
    recording.add_argument("output", type=Path)
    recording.add_argument("--checkout", type=Path, default=ROOT)
    recording.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    comparing = commands.add_parser("compare", help="exit with 1 if two records differ")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    comparing.add_argument(
        "--show", type=int, default=DIFFERENCES_SHOWN, help="fields for each step"
    )
    arguments = parser.parse_args()

    if arguments.command == "compare":
        before = json.loads(arguments.before.read_text())
        after = json.loads(arguments.after.read_text())
        sys.exit(1 if report(before, after, arguments.show) else 0)

    if not os.environ.get("MTTUNE_DATA"):
        parser.error("set MTTUNE_DATA to the folder of public data")
    if not (arguments.checkout / "mttune/__init__.py").is_file():
        parser.error(f"{arguments.checkout} is not a checkout of mttune")
    data = Path(os.environ["MTTUNE_DATA"]).resolve()
    arguments.output.write_text(
        json.dumps(record(arguments.checkout.resolve(), data, arguments.jobs))
    )


if __name__ == "__main__":
    main()

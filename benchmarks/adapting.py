"""How much editing `adapt` saves on real post-edits, and how long it takes.

These make the tables `savings`, `adapting`, `streams` and `latency` of docs/benchmarks.md. A
stream is a file of real post-edits, in the order in which they were made.
"""

import json
import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import regex
from rapidfuzz.distance import Levenshtein
from sacrebleu import TER
from sacremoses import MosesDetokenizer

import mttune
from benchmarks.post_edits import (
    SUFFIXES,
    Segment,
    read_part,
    read_stream,
    stored_and_new_segments,
)
from benchmarks.timing import FRESH_FOLDER, time_once

METRIC = "edit-cost:tokenize=none"  # the public sets are tokenised already

_TENTH_OF_THE_MANUAL = 1207  # segments
# A Chinese or Japanese character, a word, or any other single character but a space.
_TOKEN = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}]|[\p{L}\p{M}\p{N}]+|\S")
_KEYSTROKES = (5, 1, 5)  # to insert, delete and replace a token


class _Case(NamedTuple):
    """One row of the table of savings. `train` and `test` are keywords for `mttune.adapt`."""

    label: str
    train: dict
    test: dict
    metric: str = METRIC


class _Effect(NamedTuple):
    """What corrections did to the editing that some segments need."""

    percent_saved: float  # of the keystrokes
    better: int  # segments
    worse: int


def savings(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of editing saved on each data set's test part.

    `adapt` is not given that part, so it cannot reject corrections that fail on it.
    """
    yield ["data", "learned from", "editing saved", "95% interval", "better", "worse", "BLEU"]
    for number, case in enumerate(_cases(data)):
        yield _savings_row(case, scratch / str(number))


def _cases(data: Path) -> Iterator[_Case]:
    """Yield the data for each row of the table of savings."""
    manual = data / "postedits/it-en-de"
    train = read_part(manual, "train")
    test = read_part(manual, "test")
    yield _Case("software manual, en-de", train, test)
    yield _Case("its first 500 segments", read_part(manual, "train", 500), test)
    yield _Case(
        "all of it detokenised, default metric", _detokenise(train), _detokenise(test), "edit-cost"
    )

    # A control, in which there is nothing to learn.
    shuffled = read_part(manual, "train")
    random.Random(0).shuffle(shuffled["references"])
    yield _Case("its post-edits shuffled", shuffled, test)

    for pair in ("en-zh", "ro-en"):
        folder = data / "postedits" / pair
        yield _Case(f"Wikipedia, {pair}", read_part(folder, "train"), read_part(folder, "test"))

    wmt = data / "systems/wmt24-en-de"
    yield _Case("eight engines, WMT24 en-de", _wmt_files(wmt / "tune"), _wmt_files(wmt / "test"))


def _detokenise(part: dict[str, list[str]]) -> dict[str, list[str]]:
    """Detokenise the English sources, and the German output and post-edits."""
    detokenised = {}
    for side, lines in part.items():
        detokeniser = MosesDetokenizer("en" if side == "sources" else "de")
        detokenised[side] = [detokeniser.detokenize(line.split()) for line in lines]
    return detokenised


def _wmt_files(folder: Path) -> dict[str, object]:
    """Return the files of one half of WMT24, with an output for each engine."""
    return {
        "mt": sorted(folder.glob("*.txt")),
        "sources": folder / "source.en",
        "references": folder / "reference.de",
        "docs": folder / "doc.ids",
    }


def _savings_row(case: _Case, folder: Path) -> list[str]:
    """Adapt on a case's training part, correct its test part, and compare with the raw output."""
    test = case.test
    run = mttune.adapt(output=folder, metric=case.metric, **case.train)
    corrected = mttune.apply(run.folder, sources=test["sources"], mt=test["mt"]).translations
    raw = test["mt"]
    if run.adaptation.engines:
        # The baseline is the best single engine, which the verdict names.
        raw = next(path for path in raw if f" {path.name}, the best single" in run.verdict)

    outputs = {"raw": raw, "adapted": corrected}
    before, after = mttune.score(outputs, test["references"], [case.metric, "bleu"]).systems
    cost_before, bleu_before = before.scores
    cost_after, bleu_after = after.scores
    pairs = list(zip(cost_before.segments, cost_after.segments, strict=True))

    result = mttune.compare(raw, corrected, test["references"], case.metric, docs=test.get("docs"))
    change = result.to_frame().iloc[-1]
    # A saving is a negative change in cost, so the interval's ends swap.
    least_saved = -100 * change["high"] / cost_before.score
    most_saved = -100 * change["low"] / cost_before.score
    return [
        case.label,
        f"{run.adaptation.learned_from:,}",
        f"{100 * (1 - cost_after.score / cost_before.score):.1f}%",
        f"{least_saved:z.1f}% to {most_saved:z.1f}%",
        str(sum(new < old for old, new in pairs)),
        str(sum(new > old for old, new in pairs)),
        f"{bleu_before.score:.2f} → {bleu_after.score:.2f}",
    ]


def costs(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of the time and memory that `adapt` and `apply` take on the manual."""
    manual = data / "postedits/it-en-de"
    news = data / "systems/wmt17-de-en"
    for side, lines in read_part(manual, "train", _TENTH_OF_THE_MANUAL).items():
        text = "".join(f"{line}\n" for line in lines)
        (scratch / f"tenth.{SUFFIXES[side]}").write_text(text, "utf-8")

    ter = time_once(["sacrebleu", news / "reference.ref", "-i", news / "KIT.txt", "-m", "ter"])
    whole = time_once(_adapt_command(manual / "train", scratch / "run"))
    tenth = time_once(_adapt_command(scratch / "tenth", FRESH_FOLDER))
    applying = time_once(
        ["mttune", "apply", scratch / "run", "-s", manual / "test.src", "--mt", manual / "test.mt"]
    )
    with ThreadPoolExecutor(2) as pool:
        side_by_side = pool.map(time_once, [_adapt_command(manual / "train", FRESH_FOLDER)] * 2)
    slower_of_two = max(side_by_side, key=lambda timing: timing.seconds)

    timings = {}
    for timing in (whole, tenth):
        size = json.loads(timing.output)["adaptation"]["learned_from"]
        timings[f"`adapt`, {size:,} segments"] = timing
    timings["`apply`, 2,000 segments"] = applying
    timings["two of the first at once"] = slower_of_two

    yield ["work", "seconds", "as a multiple of sacreBLEU's TER", "peak MB"]
    for label, timing in timings.items():
        multiple = timing.seconds / ter.seconds
        yield [label, f"{timing.seconds:.1f}", f"{multiple:.2f}", f"{timing.megabytes:.0f}"]


def _adapt_command(stem: Path, folder: object) -> list[object]:
    """Return the command that adapts to STEM.src, STEM.mt and STEM.pe, and writes `folder`."""
    files = ["-s", f"{stem}.src", "--mt", f"{stem}.mt", "-r", f"{stem}.pe"]
    return ["mttune", "adapt", *files, "-m", METRIC, "-o", folder, "--json"]


def streams(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of keystrokes saved on each stream, by online and by batch learning."""
    yield [
        "stream",
        "segments",
        "segment by segment",
        "better : worse",
        "job by job",
        "better : worse",
    ]
    online_effects = []
    batch_effects = []
    for path in sorted((data / "streams").glob("*.tsv")):
        rows = read_stream(path)
        online = _segment_by_segment(rows, scratch / f"{path.stem}-online")
        batch = _job_by_job(rows, scratch / f"{path.stem}-batch")
        online_effects.append(online)
        batch_effects.append(batch)
        row = [path.stem, f"{len(rows):,}"]
        for effect in (online, batch):
            row += [f"{effect.percent_saved:z.1f}%", f"{effect.better} : {effect.worse}"]
        yield row

    mean_row = ["**mean**", ""]
    median_row = ["**median**", ""]
    for effects in (online_effects, batch_effects):
        saved = [effect.percent_saved for effect in effects]
        better = sum(effect.better for effect in effects)
        worse = sum(effect.worse for effect in effects)
        mean_row += [f"{statistics.mean(saved):.1f}%", f"{better} : {worse}"]
        median_row += [f"{statistics.median(saved):.1f}%", ""]
    yield mean_row
    yield median_row


def _segment_by_segment(rows: list[dict[str, str]], folder: Path) -> _Effect:
    """Correct each segment, and only then learn its post-edit. A repeated source counts once."""
    seen_sources = set()
    scored_rows = []
    corrected = []
    with mttune.Pipeline(folder, create=True) as pipeline:
        for row in rows:
            context = {"doc": row.get("doc"), "editor": row.get("editor")}
            [text] = pipeline.correct([row["mt"]], [row["source"]], **context)
            pipeline.learn([row["mt"]], [row["post-edit"]], [row["source"]], **context)
            if row["source"] not in seen_sources:
                seen_sources.add(row["source"])
                scored_rows.append(row)
                corrected.append(text)
    return _measure_effect(scored_rows, corrected)


def _job_by_job(rows: list[dict[str, str]], folder: Path) -> _Effect:
    """Adapt to about the first three quarters of a stream, and correct the rest."""
    split = _split_point(rows)
    columns = [key for key in ("source", "mt", "post-edit", "doc", "editor") if key in rows[0]]
    mttune.adapt([{key: row[key] for key in columns} for row in rows[:split]], folder)

    job = rows[split:]
    sources = [row["source"] for row in job]
    result = mttune.apply(folder, sources=sources, mt=[row["mt"] for row in job])
    return _measure_effect(job, result.translations)


def _split_point(rows: list[dict[str, str]]) -> int:
    """Return the first row from 75% to 90% of the way that starts a document, or else 75%."""
    three_quarters = 3 * len(rows) // 4
    for index in range(three_quarters, 9 * len(rows) // 10):
        if rows[index].get("doc") != rows[index - 1].get("doc"):
            return index
    return three_quarters


def _measure_effect(rows: list[dict[str, str]], corrected: list[str]) -> _Effect:
    """Compare the keystrokes that the corrected texts need with those of the rows' raw output."""
    before = []
    changes = []
    for row, text in zip(rows, corrected, strict=True):
        raw_cost = _keystrokes(row["mt"], row["post-edit"])
        before.append(raw_cost)
        changes.append(_keystrokes(text, row["post-edit"]) - raw_cost)
    return _Effect(
        percent_saved=-100 * sum(changes) / sum(before),
        better=sum(change < 0 for change in changes),
        worse=sum(change > 0 for change in changes),
    )


def _keystrokes(text: str, post_edit: str) -> int:
    """Return a weighted edit distance over tokens, computed without any of mttune's own code."""
    tokens = _TOKEN.findall(text)
    return Levenshtein.distance(tokens, _TOKEN.findall(post_edit), weights=_KEYSTROKES)


def latency(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of the time to correct and to learn one segment, as the run grows."""
    stored, new = stored_and_new_segments(data)
    yield [
        "post-edits stored",
        "learning them, seconds",
        "`correct`, ms",
        "`learn`, ms",
        "sacreBLEU's TER, ms",
    ]
    for size in (5_000, 50_000):
        correct_times = []
        learn_times = []
        ter_times = []
        with mttune.Pipeline(scratch / str(size), create=True) as pipeline:
            filling_seconds = _seconds_to_call(learn_segments, pipeline, stored[-size:])
            for source, mt, post_edit in new:
                correct_times.append(_seconds_to_call(pipeline.correct, [mt], [source]))
                learn_times.append(_seconds_to_call(pipeline.learn, [mt], [post_edit], [source]))
                ter_times.append(_seconds_to_call(TER().sentence_score, mt, [post_edit]))
        row = [f"{size:,}", f"{filling_seconds:.0f}"]
        for times in (correct_times, learn_times, ter_times):
            row.append(f"{1000 * percentile_95(times):.1f}")
        yield row


def learn_segments(pipeline: mttune.Pipeline, segments: list[Segment]) -> None:
    """Teach a pipeline all these post-edits in one call."""
    outputs = [segment.mt for segment in segments]
    post_edits = [segment.post_edit for segment in segments]
    pipeline.learn(outputs, post_edits, [segment.source for segment in segments])


def percentile_95(values: list[float]) -> float:
    """Return the value that one in twenty exceeds."""
    return statistics.quantiles(values, n=20)[-1]


def _seconds_to_call(function: Callable[..., object], *arguments: object) -> float:
    start_time = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start_time

"""What `adapt` saves on real post-edits, and what it costs in time."""

import csv
import json
import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import regex
from rapidfuzz.distance import Levenshtein
from sacrebleu import TER
from sacremoses import MosesDetokenizer

import mttune
from benchmarks.timing import FRESH_FOLDER, timed

METRIC = "edit-cost:tokenize=none"
SIDES = {"sources": "src", "mt": "mt", "references": "pe"}


def _part(folder: Path, name: str, rows: int | None = None) -> dict[str, list[str]]:
    return {
        key: (folder / f"{name}.{suffix}").read_text("utf-8").splitlines()[:rows]
        for key, suffix in SIDES.items()
    }


def _detokenised(part: dict[str, list[str]]) -> dict[str, list[str]]:
    joiners = {key: MosesDetokenizer("en" if key == "sources" else "de") for key in part}
    return {
        key: [joiners[key].detokenize(line.split()) for line in lines]
        for key, lines in part.items()
    }


def _engines(folder: Path) -> dict[str, object]:
    return {
        "mt": sorted(folder.glob("*.txt")),
        "sources": folder / "source.en",
        "references": folder / "reference.de",
    }


def _cases(data: Path) -> Iterator[tuple[str, dict, dict, str]]:
    manual, chinese, romanian = (
        data / "postedits" / name for name in ("it-en-de", "en-zh", "ro-en")
    )
    yield "software manual, en-de", _part(manual, "train"), _part(manual, "test"), METRIC
    yield "its first 500 segments", _part(manual, "train", 500), _part(manual, "test"), METRIC
    detokenised = (_detokenised(_part(manual, name)) for name in ("train", "test"))
    yield "all of it detokenised, default metric", *detokenised, "edit-cost"
    shuffled = _part(manual, "train")
    random.Random(0).shuffle(shuffled["references"])
    yield "its post-edits shuffled", shuffled, _part(manual, "test"), METRIC
    yield "Wikipedia, en-zh", _part(chinese, "train"), _part(chinese, "test"), METRIC
    yield "Wikipedia, ro-en", _part(romanian, "train"), _part(romanian, "test"), METRIC
    wmt = data / "systems/wmt24-en-de"
    halves = (_engines(wmt / name) | {"docs": wmt / name / "doc.ids"} for name in ("tune", "test"))
    yield "eight engines, WMT24 en-de", *halves, METRIC


def savings(data: Path, scratch: Path) -> Iterator[list[str]]:
    """`adapt` is never shown the test part, so it cannot veto."""
    yield ["data", "learned from", "editing saved", "95% interval", "better", "worse", "BLEU"]
    for number, (label, tuning, test, metric) in enumerate(_cases(data)):
        run = mttune.adapt(output=scratch / str(number), metric=metric, **tuning)
        applied = mttune.apply(run.folder, sources=test["sources"], mt=test["mt"]).translations
        raw = test["mt"]
        if run.adaptation.engines:
            raw = next(path for path in raw if f"The start is {path.name}," in run.verdict)
        outputs = {"raw": raw, "adapted": applied}
        scored = mttune.score(outputs, test["references"], [metric, "bleu"]).systems
        (before, bleu_before), (after, bleu_after) = (each.scores for each in scored)
        compared = (
            mttune.compare(raw, applied, test["references"], metric, docs=test.get("docs"))
            .to_frame()
            .iloc[-1]
        )
        changes = [old - new for old, new in zip(before.segments, after.segments, strict=True)]
        yield [
            label,
            f"{run.adaptation.learned_from:,}",
            f"{100 * (1 - after.score / before.score):.1f}%",
            " to ".join(f"{-100 * compared[end] / before.score:z.1f}%" for end in ("high", "low")),
            str(sum(change > 0 for change in changes)),
            str(sum(change < 0 for change in changes)),
            f"{bleu_before.score:.2f} → {bleu_after.score:.2f}",
        ]


def costs(data: Path, scratch: Path) -> Iterator[list[str]]:
    manual, news = data / "postedits/it-en-de", data / "systems/wmt17-de-en"

    def adapt(stem: Path, folder: object) -> list[object]:
        files = ["-s", f"{stem}.src", "--mt", f"{stem}.mt", "-r", f"{stem}.pe"]
        return ["mttune", "adapt", *files, "-m", METRIC, "-o", folder, "--json"]

    for key, lines in _part(manual, "train", 1207).items():
        (scratch / f"tenth.{SIDES[key]}").write_text(
            "".join(f"{line}\n" for line in lines), "utf-8"
        )
    ter, whole, tenth, applying = timed(
        ["sacrebleu", news / "reference.ref", "-i", news / "KIT.txt", "-m", "ter"],
        adapt(manual / "train", scratch / "run"),
        adapt(scratch / "tenth", FRESH_FOLDER),
        ["mttune", "apply", scratch / "run", "-s", manual / "test.src", "--mt", manual / "test.mt"],
        repeats=1,
    )
    with ThreadPoolExecutor(2) as pool:
        pair = pool.map(
            lambda _: timed(adapt(manual / "train", FRESH_FOLDER), repeats=1)[0], range(2)
        )
    together = max(pair, key=lambda each: each.seconds)
    yield ["work", "seconds", "as a multiple of sacreBLEU's TER", "peak MB"]
    sizes = [json.loads(each.output)["adaptation"]["learned_from"] for each in (whole, tenth)]
    labels = [*(f"`adapt`, {size:,} segments" for size in sizes), "`apply`, 2,000 segments"]
    for label, each in zip(
        [*labels, "two of the first at once"], (whole, tenth, applying, together), strict=True
    ):
        yield [
            label,
            f"{each.seconds:.1f}",
            f"{each.seconds / ter.seconds:.2f}",
            f"{each.megabytes:.0f}",
        ]


def read_stream(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def _keystrokes(rows: list[dict[str, str]], texts: list[str]) -> list[int]:
    """Counted without our own code: 5 to type a word, a mark or a Chinese character, and 1 to erase it."""
    cut = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}]|[\p{L}\p{M}\p{N}]+|\S").findall
    pairs = zip(rows, texts, strict=True)
    return [
        Levenshtein.distance(cut(text), cut(row["post-edit"]), weights=(5, 1, 5))
        for row, text in pairs
    ]


def _effect(rows: list[dict[str, str]], texts: list[str]) -> tuple[float, int, int]:
    before, after = _keystrokes(rows, [row["mt"] for row in rows]), _keystrokes(rows, texts)
    changes = [new - old for old, new in zip(before, after, strict=True)]
    return (
        -100 * sum(changes) / sum(before),
        sum(each < 0 for each in changes),
        sum(each > 0 for each in changes),
    )


def _segment_by_segment(rows: list[dict[str, str]], folder: Path) -> tuple[float, int, int]:
    first_served = {}
    with mttune.Pipeline(folder, create=True) as pipeline:
        for row in rows:
            occasion = {key: row.get(key) for key in ("doc", "editor")}
            first_served.setdefault(
                row["source"], (row, *pipeline.correct([row["mt"]], [row["source"]], **occasion))
            )
            pipeline.learn([row["mt"]], [row["post-edit"]], [row["source"]], **occasion)
    return _effect(*map(list, zip(*first_served.values(), strict=True)))


def _job_by_job(rows: list[dict[str, str]], folder: Path) -> tuple[float, int, int]:
    near = range(3 * len(rows) // 4, 9 * len(rows) // 10)
    cut = next((at for at in near if rows[at].get("doc") != rows[at - 1].get("doc")), near.start)
    columns = [key for key in ("source", "mt", "post-edit", "doc", "editor") if key in rows[0]]
    mttune.adapt([{key: row[key] for key in columns} for row in rows[:cut]], folder)
    job = {
        "sources": [row["source"] for row in rows[cut:]],
        "mt": [row["mt"] for row in rows[cut:]],
    }
    return _effect(rows[cut:], mttune.apply(folder, **job).translations)


def streams(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield [
        "stream",
        "segments",
        "segment by segment",
        "better : worse",
        "job by job",
        "better : worse",
    ]
    found = []
    for path in sorted((data / "streams").glob("*.tsv")):
        rows = read_stream(path)
        found.append(
            [
                way(rows, scratch / f"{path.stem}{way.__name__}")
                for way in (_segment_by_segment, _job_by_job)
            ]
        )
        cells = [
            cell
            for saved, better, worse in found[-1]
            for cell in (f"{saved:z.1f}%", f"{better} : {worse}")
        ]
        yield [path.stem, f"{len(rows):,}", *cells]
    ways = [list(zip(*way, strict=True)) for way in zip(*found, strict=True)]
    for name, middle in {"mean": statistics.mean, "median": statistics.median}.items():
        totals = [
            (f"{middle(saved):.1f}%", f"{sum(better)} : {sum(worse)}")
            for saved, better, worse in ways
        ]
        yield [
            f"**{name}**",
            "",
            *(cell for saved, counts in totals for cell in (saved, counts * (name == "mean"))),
        ]


def slowest_twentieth(seconds: list[float]) -> float:
    return statistics.quantiles(seconds, n=20)[-1]


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def stored_and_new(data: Path) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """The software manual comes last, since its dense edits leave the most rewrites to weigh."""
    paths = sorted((data / "streams").glob("*.tsv"))
    stored = [
        (row["source"], row["mt"], row["post-edit"]) for path in paths for row in read_stream(path)
    ]
    for name, part in [
        (name, part) for name in ("ro-en", "en-zh") for part in ("test", "train")
    ] + [("it-en-de", "train")]:
        stored += zip(*_part(data / "postedits" / name, part).values(), strict=True)
    new = list(zip(*_part(data / "postedits/it-en-de", "test", 1000).values(), strict=True))
    return stored[: max(50_000 - len(stored), 0)] + stored, new


def latency(data: Path, scratch: Path) -> Iterator[list[str]]:
    stored, new = stored_and_new(data)
    yield [
        "post-edits stored",
        "learning them, seconds",
        "`correct`, ms",
        "`learn`, ms",
        "sacreBLEU's TER, ms",
    ]
    for size in (5_000, 50_000):
        sources, outputs, edits = map(list, zip(*stored[-size:], strict=True))
        with mttune.Pipeline(scratch / str(size), create=True) as pipeline:
            whole = _seconds(pipeline.learn, outputs, edits, sources)
            times = [
                (
                    _seconds(pipeline.correct, [raw], [source]),
                    _seconds(pipeline.learn, [raw], [edit], [source]),
                    _seconds(TER().sentence_score, raw, [edit]),
                )
                for source, raw, edit in new
            ]
        yield [
            f"{size:,}",
            f"{whole:.0f}",
            *(f"{1000 * slowest_twentieth(each):.1f}" for each in zip(*times, strict=True)),
        ]

"""What `adapt` saves on real post-edits, and what it costs in time."""

import json
import random
from collections.abc import Iterator
from pathlib import Path

from sacremoses import MosesDetokenizer

import mttune
from benchmarks.timing import FRESH_FOLDER, timed

METRIC = "edit-cost:tokenize=none"
SIDES = {"sources": "src", "mt": "mt", "references": "pe"}


def _part(folder: Path, name: str, rows: int | None = None) -> dict[str, list[str]]:
    return {key: (folder / f"{name}.{suffix}").read_text("utf-8").splitlines()[:rows] for key, suffix in SIDES.items()}


def _detokenised(part: dict[str, list[str]]) -> dict[str, list[str]]:
    joiners = {key: MosesDetokenizer("en" if key == "sources" else "de") for key in part}
    return {key: [joiners[key].detokenize(line.split()) for line in lines] for key, lines in part.items()}


def _engines(folder: Path) -> dict[str, object]:
    return {"mt": sorted(folder.glob("*.txt")), "sources": folder / "source.en", "references": folder / "reference.de"}


def _cases(data: Path) -> Iterator[tuple[str, dict, dict, str]]:
    manual, chinese, romanian = (data / "postedits" / name for name in ("it-en-de", "en-zh", "ro-en"))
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
        compared = mttune.compare(raw, applied, test["references"], metric, docs=test.get("docs")).to_frame().iloc[-1]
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
        (scratch / f"tenth.{SIDES[key]}").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    ter, whole, tenth, applying = timed(
        ["sacrebleu", news / "reference.ref", "-i", news / "KIT.txt", "-m", "ter"],
        adapt(manual / "train", scratch / "run"),
        adapt(scratch / "tenth", FRESH_FOLDER),
        ["mttune", "apply", scratch / "run", "-s", manual / "test.src", "--mt", manual / "test.mt"],
        repeats=1,
    )
    yield ["work", "seconds", "as a multiple of sacreBLEU's TER", "peak MB"]
    sizes = [json.loads(each.output)["adaptation"]["learned_from"] for each in (whole, tenth)]
    labels = [*(f"`adapt`, {size:,} segments" for size in sizes), "`apply`, 2,000 segments"]
    for label, each in zip(labels, (whole, tenth, applying), strict=True):
        yield [label, f"{each.seconds:.1f}", f"{each.seconds / ter.seconds:.2f}", f"{each.megabytes:.0f}"]

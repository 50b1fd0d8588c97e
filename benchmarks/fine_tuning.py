"""What an empty [fine_tune] saves with t5-small, what it forgets, and how fast the model decodes."""

import time
from collections.abc import Iterator
from pathlib import Path

import tomli_w

import mttune
from benchmarks.adapting import read_stream
from benchmarks.timing import timed
from mttune.systems.huggingface import HuggingFace

SYSTEM = {
    "kind": "huggingface",
    "model": "google-t5/t5-small",
    "fetch": True,
    "prefix": "translate English to German: ",
}
LONGEST_GENERAL = 25  # words
BATCH_SIZE = 32


def _by_transformers(sources: list[str]) -> tuple[list[str], float]:
    """Greedy output and its seconds, in batches of like lengths, as ours are."""
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    model, tokenizer = (
        kind.from_pretrained(SYSTEM["model"]) for kind in (AutoModelForSeq2SeqLM, AutoTokenizer)
    )
    began, ordered, found = time.perf_counter(), sorted(sources, key=len), {}
    for first in range(0, len(ordered), BATCH_SIZE):
        batch = ordered[first : first + BATCH_SIZE]
        inputs = tokenizer(
            [SYSTEM["prefix"] + text for text in batch], padding=True, return_tensors="pt"
        )
        ids = model.generate(**inputs, num_beams=1, do_sample=False, max_new_tokens=256)
        found |= zip(batch, tokenizer.batch_decode(ids, skip_special_tokens=True), strict=True)
    return [found[text].strip() for text in sources], time.perf_counter() - began


def t5_small(
    data: Path,
    scratch: Path,
    learned: int = 750,
    tested: int = 250,
    general: int = 100,
    **fine_tune: object,
) -> Iterator[list[str]]:
    """The run is shown neither the later rows nor the general text."""
    header, *lines = (data / "streams/sap-ende.tsv").read_text("utf-8").splitlines()
    (scratch / "tune.tsv").write_text("\n".join([header, *lines[:learned], ""]), "utf-8")
    sources, engine, post_edits = map(
        list, zip(*(line.split("\t") for line in lines[learned:][:tested]), strict=True)
    )
    config, run = scratch / "my.toml", scratch / "run"
    config.write_text(
        tomli_w.dumps(
            {"tune": {"references": "tune.tsv"}, "system": SYSTEM, "fine_tune": fine_tune}
        )
    )
    (tuning,) = timed(["mttune", "tune", config, "-o", run], repeats=1)
    print(tuning.output)

    news = (
        (data / "systems/wmt24-en-de/test" / name).read_text("utf-8")
        for name in ("source.en", "reference.de")
    )
    pairs = zip(*map(str.splitlines, news), strict=True)
    short = [pair for pair in pairs if len(pair[0].split()) <= LONGEST_GENERAL][:general]
    news_sources, news_references = map(list, zip(*short, strict=True))

    def translate(texts: list[str], params: Path | None = None) -> list[str]:
        return mttune.translate(config, texts, params).translations

    def score(texts: list[str], references: list[str], metric: str = "edit-cost") -> float:
        return mttune.score(texts, references, metric).systems[0].scores[0].score

    chrf = [
        score(translate(news_sources, params), news_references, "chrf") for params in (None, run)
    ]
    outputs = translate(sources), translate(sources, run), engine
    before, after, other = (score(texts, post_edits) for texts in outputs)
    yield ["measure", "figure"]
    yield [
        "edit cost: untuned, tuned, the post-edited engine",
        f"{before:.3f}, {after:.3f}, {other:.3f}",
    ]
    yield ["editing saved", f"{1 - after / before:.1%}"]
    yield ["general chrF: untuned, tuned", f"{chrf[0]:.1f}, {chrf[1]:.1f}"]
    yield ["minutes to tune", f"{tuning.seconds / 60:.1f}"]


def decoding(data: Path, _: Path, tested: int = 250) -> Iterator[list[str]]:
    sources = [row["source"] for row in read_stream(data / "streams/sap-ende.tsv")[-tested:]]
    system = HuggingFace.create({key: value for key, value in SYSTEM.items() if key != "kind"})
    system.check({})  # as with transformers, loading is not timed
    began, untuned, seconds = (
        time.perf_counter(),
        system.translate(sources, {}),
        time.perf_counter(),
    )
    theirs, their_seconds = _by_transformers(sources)
    equal = f"{sum(map(str.__eq__, untuned, theirs))} of {len(sources)}"
    yield ["seconds", "transformers", "times as fast", "equal outputs"]
    yield [
        *(
            f"{each:.1f}"
            for each in (seconds - began, their_seconds, their_seconds / (seconds - began))
        ),
        equal,
    ]

"""Fine-tuning t5-small with the defaults: what it saves, what it forgets, and how fast it decodes.

These make the tables `fine-tuning` and `decoding` of docs/benchmarks.md.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import tomli_w

import mttune
from benchmarks.post_edits import read_stream
from benchmarks.timing import time_once
from mttune.systems.huggingface import HuggingFace

SYSTEM = {
    "kind": "huggingface",
    "model": "google-t5/t5-small",
    "fetch": True,
    "prefix": "translate English to German: ",
}
POST_EDITS = "streams/sap-ende.tsv"
TRAINING_SEGMENTS = 750  # the first rows of that file
TEST_SEGMENTS = 250  # the rest
GENERAL_SEGMENTS = 100  # from WMT24, to measure forgetting
MAX_GENERAL_WORDS = 25
BATCH_SIZE = 32  # for transformers


def t5_small(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of scores before and after fine-tuning, on text that the run never saw."""
    header, *lines = (data / POST_EDITS).read_text("utf-8").splitlines()
    (scratch / "tune.tsv").write_text("\n".join([header, *lines[:TRAINING_SEGMENTS], ""]), "utf-8")
    config = scratch / "my.toml"
    settings = {"tune": {"references": "tune.tsv"}, "system": SYSTEM, "fine_tune": {}}
    config.write_text(tomli_w.dumps(settings))
    run = scratch / "run"
    tuning = time_once(["mttune", "tune", config, "-o", run])
    print(tuning.output)

    def translate(sources: list[str], params: Path | None = None) -> list[str]:
        return mttune.translate(config, sources, params).translations

    general_sources, general_references = _general_text(data)
    untuned_chrf = _score(translate(general_sources), general_references, "chrf")
    tuned_chrf = _score(translate(general_sources, run), general_references, "chrf")

    test_rows = read_stream(data / POST_EDITS)[TRAINING_SEGMENTS:][:TEST_SEGMENTS]
    sources = [row["source"] for row in test_rows]
    post_edits = [row["post-edit"] for row in test_rows]
    untuned_cost = _score(translate(sources), post_edits, "edit-cost")
    tuned_cost = _score(translate(sources, run), post_edits, "edit-cost")
    engine_cost = _score([row["mt"] for row in test_rows], post_edits, "edit-cost")

    yield ["measure", "figure"]
    yield [
        "edit cost: untuned, tuned, the post-edited engine",
        f"{untuned_cost:.3f}, {tuned_cost:.3f}, {engine_cost:.3f}",
    ]
    yield ["editing saved", f"{1 - tuned_cost / untuned_cost:.1%}"]
    yield ["general chrF: untuned, tuned", f"{untuned_chrf:.1f}, {tuned_chrf:.1f}"]
    yield ["minutes to tune", f"{tuning.seconds / 60:.1f}"]


def _general_text(data: Path) -> tuple[list[str], list[str]]:
    """Return the sources and references of the first short segments of WMT24."""
    folder = data / "systems/wmt24-en-de/test"
    sources = (folder / "source.en").read_text("utf-8").splitlines()
    references = (folder / "reference.de").read_text("utf-8").splitlines()
    short = [row for row, text in enumerate(sources) if len(text.split()) <= MAX_GENERAL_WORDS]
    rows = short[:GENERAL_SEGMENTS]
    return [sources[row] for row in rows], [references[row] for row in rows]


def _score(outputs: list[str], references: list[str], metric: str) -> float:
    """Return one output's corpus-level score."""
    return mttune.score(outputs, references, metric).systems[0].scores[0].score


def decoding(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table that times greedy decoding by mttune and by transformers."""
    sources = [row["source"] for row in read_stream(data / POST_EDITS)[-TEST_SEGMENTS:]]
    system = HuggingFace.create({key: value for key, value in SYSTEM.items() if key != "kind"})
    system.check({})  # loads the model, which is not timed for either tool
    start_time = time.perf_counter()
    our_outputs = system.translate(sources, {})
    our_seconds = time.perf_counter() - start_time

    peer_outputs, peer_seconds = _decode_with_transformers(sources)
    equal = sum(ours == peers for ours, peers in zip(our_outputs, peer_outputs, strict=True))
    yield ["seconds", "transformers", "times as fast", "equal outputs"]
    yield [
        f"{our_seconds:.1f}",
        f"{peer_seconds:.1f}",
        f"{peer_seconds / our_seconds:.1f}",
        f"{equal} of {len(sources)}",
    ]


def _decode_with_transformers(sources: list[str]) -> tuple[list[str], float]:
    """Return the greedy output, and the seconds that it took. Like mttune, it batches by length."""
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    model = AutoModelForSeq2SeqLM.from_pretrained(SYSTEM["model"])
    tokenizer = AutoTokenizer.from_pretrained(SYSTEM["model"])
    start_time = time.perf_counter()
    by_length = sorted(sources, key=len)
    translations = {}
    for first in range(0, len(by_length), BATCH_SIZE):
        batch = by_length[first : first + BATCH_SIZE]
        prompts = [SYSTEM["prefix"] + source for source in batch]
        inputs = tokenizer(prompts, padding=True, return_tensors="pt")
        token_ids = model.generate(**inputs, num_beams=1, do_sample=False, max_new_tokens=256)
        texts = tokenizer.batch_decode(token_ids, skip_special_tokens=True)
        translations.update(zip(batch, texts, strict=True))
    outputs = [translations[source].strip() for source in sources]
    return outputs, time.perf_counter() - start_time

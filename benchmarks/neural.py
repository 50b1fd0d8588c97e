"""mttune's `bertscore` against the bert-score package, in scores and speed: the table `neural`."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import time_once
from mttune.language.encoder.files import model_folder

LAYER_BY_MODEL = {"all-MiniLM-L6-v2": 4, "paraphrase-multilingual-MiniLM-L12-v2": 9}

# Each script takes a table of judgments, a model's folder and a layer. It prints the segment
# scores, and the seconds that they took after its imports.
_PEER_SCRIPT = """
import json, sys, time, bert_score
table, model, layer = sys.argv[1:]
rows = [line.split("\\t") for line in open(table, encoding="utf-8").readlines()[1:]]
_, outputs, references, _ = map(list, zip(*rows))
start_time = time.perf_counter()
_, _, f_scores = bert_score.score(outputs, references, model_type=model, num_layers=int(layer))
print(json.dumps([f_scores.tolist(), time.perf_counter() - start_time]))
"""
_OUR_SCRIPT = """
import json, sys, time, mttune.scoring
table, model, layer = sys.argv[1:]
start_time = time.perf_counter()
result = mttune.score(table, metrics=f"bertscore:model={model},layer={layer}")
print(json.dumps([result.systems[0].scores[0].segments, time.perf_counter() - start_time]))
"""


def against_bert_score(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield a row for each model, with both tools' times and the largest difference in a score."""
    yield [
        "model",
        "seconds",
        "bert-score",
        "times as fast",
        "without start-up",
        "peak MB",
        "largest difference",
    ]
    for model, layer in LAYER_BY_MODEL.items():
        name = f"sentence-transformers/{model}"
        folder = model_folder(name, Path(name), fetch=True)
        arguments = [data / "judgments/wmt-da/test.tsv", folder, layer]
        ours = time_once(["python", "-c", _OUR_SCRIPT, *arguments])
        peer = time_once(["python", "-c", _PEER_SCRIPT, *arguments])
        our_scores, our_scoring_seconds = json.loads(ours.output)
        peer_scores, peer_scoring_seconds = json.loads(peer.output)
        yield [
            f"{model}, layer {layer}",
            f"{ours.seconds:.1f}",
            f"{peer.seconds:.1f}",
            f"{peer.seconds / ours.seconds:.1f}",
            f"{peer_scoring_seconds / our_scoring_seconds:.1f}",
            f"{ours.megabytes:.0f}",
            f"{np.abs(np.subtract(our_scores, peer_scores)).max():.0e}",
        ]

"""`bertscore` against the bert-score package, in scores and in speed."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import timed
from mttune.language.encoder.files import model_folder

_PEER = """
import json, sys, time, bert_score
table, model, layer = sys.argv[1:]
_, outputs, references, _ = zip(*(line.split("\\t") for line in open(table, encoding="utf-8").readlines()[1:]))
began = time.perf_counter()
scores = bert_score.score(list(outputs), list(references), model_type=model, num_layers=int(layer))[2].tolist()
print(json.dumps([scores, time.perf_counter() - began]))
"""
_OURS = """
import json, sys, time, mttune.scoring
table, model, layer = sys.argv[1:]
began = time.perf_counter()
scores = mttune.score(table, metrics=f"bertscore:model={model},layer={layer}").systems[0].scores[0].segments
print(json.dumps([scores, time.perf_counter() - began]))
"""


def against_bert_score(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield [
        "model",
        "seconds",
        "bert-score",
        "times as fast",
        "without start-up",
        "peak MB",
        "largest difference",
    ]
    for model, layer in [("all-MiniLM-L6-v2", 4), ("paraphrase-multilingual-MiniLM-L12-v2", 9)]:
        name = f"sentence-transformers/{model}"
        arguments = [
            data / "judgments/wmt-da/test.tsv",
            model_folder(name, Path(name), fetch=True),
            layer,
        ]
        ours, peer = timed(
            *(["python", "-c", code, *arguments] for code in (_OURS, _PEER)), repeats=1
        )
        (scores, seconds), (wanted, peer_seconds) = (
            json.loads(each.output) for each in (ours, peer)
        )
        yield [
            f"{model}, layer {layer}",
            *(
                f"{value:.1f}"
                for value in (
                    ours.seconds,
                    peer.seconds,
                    peer.seconds / ours.seconds,
                    peer_seconds / seconds,
                )
            ),
            f"{ours.megabytes:.0f}",
            f"{np.abs(np.subtract(scores, wanted)).max():.0e}",
        ]

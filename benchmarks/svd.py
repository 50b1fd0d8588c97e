"""AM-FM's SVD against scikit-learn's, on the same matrix. Usage: python benchmarks/svd.py "$MTTUNE_DATA"."""

import json
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mttune
from mttune.language.lsi import truncated_svd
from mttune.metrics.amfm.model import load_model

DIMENSIONS = 1000


def measure(data: Path) -> dict[str, Any]:
    """Seconds for each SVD, the share of the matrix's squared norm that each captures, and our whole training."""
    from sklearn.utils.extmath import randomized_svd

    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn")) as fresh_process,
    ):
        model = Path(folder) / "model"
        training = fresh_process.submit(_train, data, model).result()
        matrix = load_model(model).space.matrix
    ours = _timed(lambda: truncated_svd(matrix, DIMENSIONS, seed=0)[1], matrix)
    peer = _timed(lambda: randomized_svd(matrix, DIMENSIONS, random_state=0)[1], matrix)
    return {
        "shape": list(matrix.shape),
        "ours": ours,
        "scikit_learn": peer,
        "speedup": peer["seconds"] / ours["seconds"],
        "training": training,
    }


def _timed(singular_values: Callable[[], Any], matrix: Any) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    values = singular_values()
    return {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "captured": float((values**2).sum() / (matrix.data**2).sum()),
    }


def _train(data: Path, model: Path) -> dict[str, float]:
    start, text = time.perf_counter(), data / "postedits/ro-en"
    mttune.train_amfm(text / "train.pe", model, sources=text / "train.src", dimensions=DIMENSIONS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, kilobytes elsewhere
    return {
        "seconds": time.perf_counter() - start,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1])), indent=1))

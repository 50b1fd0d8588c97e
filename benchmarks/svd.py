"""AM-FM's truncated SVD against scikit-learn's, on the same term-document matrix.

Usage: python -m benchmarks.svd "$MTTUNE_DATA"
"""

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
from benchmarks.timing import rss_megabytes
from mttune.language.lsi import truncated_svd
from mttune.metrics.amfm.model import load_model

DIMENSIONS = 1000


def measure(data: Path) -> dict[str, Any]:
    """Train an AM-FM model, time both SVDs on its matrix, and return all the figures."""
    from sklearn.utils.extmath import randomized_svd

    # Train in a new process, so that its peak memory is that of the training alone.
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as process:
        model = Path(folder) / "model"
        training = process.submit(_time_training, data, model).result()
        matrix = load_model(model).space.matrix
    # Both functions return the singular values second.
    ours = _time_svd(lambda: truncated_svd(matrix, DIMENSIONS, seed=0)[1], matrix)
    peer = _time_svd(lambda: randomized_svd(matrix, DIMENSIONS, random_state=0)[1], matrix)
    return {
        "shape": list(matrix.shape),
        "ours": ours,
        "scikit_learn": peer,
        "speedup": peer["seconds"] / ours["seconds"],
        "training": training,
    }


def _time_svd(singular_values: Callable[[], Any], matrix: Any) -> dict[str, float]:
    """Time an SVD. "captured" is the share of the matrix's squared Frobenius norm that it keeps."""
    start_time = time.perf_counter()
    start_cpu_time = time.process_time()
    values = singular_values()
    return {
        "seconds": time.perf_counter() - start_time,
        "cpu_seconds": time.process_time() - start_cpu_time,
        "captured": float((values**2).sum() / (matrix.data**2).sum()),
    }


def _time_training(data: Path, model: Path) -> dict[str, float]:
    """Train a Romanian-English AM-FM model, and return the time and this process's peak memory."""
    text = data / "postedits/ro-en"
    start_time = time.perf_counter()
    mttune.train_amfm(text / "train.pe", model, sources=text / "train.src", dimensions=DIMENSIONS)
    return {
        "seconds": time.perf_counter() - start_time,
        "peak_mb": rss_megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
    }


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1])), indent=1))

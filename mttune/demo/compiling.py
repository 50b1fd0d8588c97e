"""Compiling all Numba kernels ahead of time, for `mttune compile`.

Numba compiles a kernel for the argument types that it is called with. So this runs small but real
jobs on the demo's sample, which between them reach every kernel. Their results are thrown away.
Each `_run_` function is one job, and takes a temporary folder that it may write in.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mttune.corpus.text import read_lines
from mttune.demo.post_edits import made_up_post_edits
from mttune.fitting.correlation import correlate
from mttune.language.encoder.model import add_and_normalise, gelu
from mttune.metrics.amfm.training import train_amfm
from mttune.metrics.edit_cost import edit_script
from mttune.scoring import score
from mttune.support.files import write_lines
from mttune.support.jit import never_interpreted
from mttune.support.messages import logger, progress
from mttune.tuner.adapting import adapt
from mttune.tuner.applying import apply
from mttune.tuner.translation import translate
from mttune.tuner.tuning import tune

_SAMPLE = Path(__file__).with_name("sample")
_SEGMENT_COUNT = 12  # taken from each of the sample's files
_POST_EDIT_COUNT = 40
_LARGE_CORPUS_SEGMENTS = 20_000  # enough to be tokenised by kernels rather than by Python


def compile_kernels() -> None:
    """Compile all of mttune's kernels into Numba's cache, so that no later run waits for one.

    Call it while building a container image, or before the steps of a CI job.
    """
    jobs = [_run_metrics, _run_tuning, _run_adapting, _run_correlations, _run_encoder_kernels]
    # Jobs this small would otherwise run their kernels as plain Python.
    with never_interpreted(), tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
        for done, job in enumerate(jobs):
            progress("compiling", done, len(jobs))
            with _without_notices():
                job(Path(scratch))
        progress("compiling", len(jobs), len(jobs))


@contextmanager
def _without_notices() -> Iterator[None]:
    """Hide notices and progress inside the block, since they would be about the sample."""
    previous_level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(previous_level)


def _sample_lines(name: str) -> list[str]:
    """Return the first few lines of one of the sample's files."""
    return read_lines(_SAMPLE / name)[:_SEGMENT_COUNT]


def _run_metrics(folder: Path) -> None:
    """Train an AM-FM model, and score with each metric that has kernels."""
    outputs = _sample_lines("tune.ref")  # any English text will do
    references = _sample_lines("test.ref")
    train_amfm(references, folder / "amfm", dimensions=4)
    metrics = [
        "edit-cost",
        "edit-cost:typed_letter=1",
        "bleu",
        "chrf++",
        "ter",
        "weighted-f",
        "atec",
        f"amfm:model={folder / 'amfm'}",
    ]
    score(outputs, references, metrics, lang="en", explain=1)
    edit_script(outputs[0], references[0])
    score(["a."] * _LARGE_CORPUS_SEGMENTS, ["b"] * _LARGE_CORPUS_SEGMENTS, "bleu")


def _run_tuning(folder: Path) -> None:
    """Decode n-best lists with the built-in decoder, and tune weights on them in two ways."""
    system = {
        "kind": "phrase",
        "table": _SAMPLE / "phrase-table.txt",
        "lm_text": _SAMPLE / "lm.txt",
        "nbest_size": 5,
    }
    config = {"system": system, "params": {"beam_size": 3}}
    decoded = translate(config, _sample_lines("tune.src"), nbest=True)
    write_lines(folder / "nbest", decoded.translations)
    for optimizer in ("risk", "mert"):
        options = {
            "nbest": folder / "nbest",
            "references": _sample_lines("tune.ref"),
            "optimizer": optimizer,
            "trials": 2,
        }
        tune(None, folder / optimizer, dry_run=False, **options)


def _run_adapting(folder: Path) -> None:
    """Learn corrections and a choice between two engines, and apply them."""
    segments = made_up_post_edits(_POST_EDIT_COUNT)
    sources = [segment.source for segment in segments]
    references = [segment.edited for segment in segments]
    # The second "engine" just copies the source.
    engines = {"one": [segment.raw for segment in segments], "other": sources}
    adapt(None, folder / "adapted", sources=sources, mt=engines, references=references)
    apply(folder / "adapted", sources=sources, mt=engines)


def _run_correlations(folder: Path) -> None:
    """Compute the agreement statistics that count pairs, which they do in kernels."""
    for statistic in ("kendall", "accuracy"):
        correlate(_SAMPLE / "judgments.tsv", "chrf", statistic=statistic, samples=2)


def _run_encoder_kernels(folder: Path) -> None:
    """Call the neural encoder's kernels on dummy arrays, since mttune ships no encoder model."""
    matrix = np.ones((2, 2), np.float32)
    vector = np.ones(2, np.float32)
    # The arguments are rows, bias, residual, scale, shift and epsilon. Only their types matter.
    add_and_normalise(matrix, vector, matrix.copy(), vector, vector, 1e-12)
    gelu(matrix, vector)  # rows and bias

"""Compiling every kernel ahead of time. Numba compiles for the types that it meets, so real jobs are run."""

import logging
import tempfile
from collections.abc import Callable, Iterator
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
_SEGMENTS = 12
_POST_EDITS = 40


def compile_kernels() -> None:
    """Compile all of mttune's kernels into Numba's cache, so that no later run on this machine waits for one.

    Call it while building an image, or before the steps of a CI job.
    """
    jobs: list[Callable[[Path], None]] = [_score, _tune, _adapt, _correlate, _encode]
    with never_interpreted(), tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
        for done, job in enumerate(jobs):
            progress("compiling", done, len(jobs))
            with _silence():
                job(Path(scratch))
        progress("compiling", len(jobs), len(jobs))


@contextmanager
def _silence() -> Iterator[None]:
    """Notices about the sample are of no use to anyone."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _lines(name: str) -> list[str]:
    return read_lines(_SAMPLE / name)[:_SEGMENTS]


def _score(folder: Path) -> None:
    outputs, references = _lines("tune.ref"), _lines("test.ref")
    train_amfm(references, folder / "amfm", dimensions=4)
    metrics = [
        "edit-cost",
        "edit-cost:typed_letter=1",
        "bleu",
        "chrf++",
        "ter",
        "weighted-f",
        "atec",
    ]
    score(outputs, references, [*metrics, f"amfm:model={folder / 'amfm'}"], lang="en", explain=1)
    edit_script(outputs[0], references[0])
    score(["a."] * 20_000, ["b"] * 20_000, "bleu")  # a large text is cut into words by kernels


def _tune(folder: Path) -> None:
    system = {
        "kind": "phrase",
        "table": _SAMPLE / "phrase-table.txt",
        "lm_text": _SAMPLE / "lm.txt",
        "nbest_size": 5,
    }
    decoded = translate(
        {"system": system, "params": {"beam_size": 3}}, _lines("tune.src"), nbest=True
    )
    write_lines(folder / "nbest", decoded.translations)
    for optimizer in ("risk", "mert"):
        options = {
            "nbest": folder / "nbest",
            "references": _lines("tune.ref"),
            "optimizer": optimizer,
            "trials": 2,
        }
        tune(None, folder / optimizer, dry_run=False, **options)


def _adapt(folder: Path) -> None:
    sources, outputs, edits = map(list, zip(*made_up_post_edits(_POST_EDITS), strict=True))
    adapt(
        None,
        folder / "adapted",
        sources=sources,
        mt={"one": outputs, "other": sources},
        references=edits,
    )
    apply(folder / "adapted", sources=sources, mt={"one": outputs, "other": sources})


def _correlate(_: Path) -> None:
    for statistic in ("kendall", "accuracy"):
        correlate(_SAMPLE / "judgments.tsv", "chrf", statistic=statistic, samples=2)


def _encode(_: Path) -> None:
    """No encoder is shipped, so its kernels are called directly."""
    rows, row = np.ones((2, 2), np.float32), np.ones(2, np.float32)
    add_and_normalise(rows, row, rows.copy(), row, row, 1e-12)
    gelu(rows, row)

import ast
from pathlib import Path

import numpy as np

import mttune
from mttune import jit


@jit.Kernel
def _square(value):
    return value * value


@jit.Kernel
def _squares(begin, end, out):
    for row in range(begin, end):
        out[row] += _square(row)


def test_every_row_is_done_once_interpreted_compiled_and_in_threads():
    for steps in (1, 2 * jit.SMALL_WORK, 100 * jit.SMALL_WORK):
        out = np.zeros(37, np.int64)
        jit.run_rows(_squares, len(out), steps, out)
        assert out.tolist() == [row * row for row in range(37)]


def test_no_kernel_calls_blas():
    """Cached kernels are loaded without Numba's compiler, which is what would link it."""
    kernels = [
        node
        for path in Path(mttune.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef) and "Kernel" in map(ast.unparse, node.decorator_list)
    ]
    assert len(kernels) > 20
    for kernel in kernels:
        parts = list(ast.walk(kernel))
        assert not any(isinstance(p, ast.MatMult) or getattr(p, "attr", "") in ("dot", "linalg") for p in parts), (
            kernel.name
        )

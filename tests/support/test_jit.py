import numpy as np

from mttune.support import jit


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

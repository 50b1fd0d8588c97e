import os
import subprocess
import sys

import numpy as np
import pytest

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


def run_python(code, folder, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_a_cached_kernel_notices_a_change_in_a_kernel_or_a_constant_of_another_file(
    write, tmp_path
):
    head = "from mttune.support.jit import Kernel\n"
    write(
        "outer.py",
        f"{head}from inner import STEP, inner\n"
        "@Kernel\ndef outer(x):\n    return inner(x) + STEP\n",
    )
    found = []
    for factor, step in [(2, 1), (3, 1), (3, 5)]:
        write("inner.py", f"{head}STEP = {step}\n@Kernel\ndef inner(x):\n    return {factor} * x\n")
        found.append(int(run_python("from outer import outer; print(outer(10))", tmp_path).stdout))
    assert found == [21, 31, 35]


@pytest.mark.slow
def test_the_command_line_says_when_it_compiles_and_only_then(write, tmp_path):
    write("text", ["a b c d e f g h"] * 20 + [" ".join(map(str, range(5000)))])
    code = "from mttune.cli.app import main; main('score text -r text -m bleu'.split())"
    runs = [
        run_python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "kernels")).stderr
        for _ in range(2)
    ]
    assert runs == [f"notice: {jit.COMPILING}\n", ""]


@pytest.mark.slow
def test_compile_reaches_every_kernel_and_they_all_run_with_numba_switched_off(tmp_path):
    code = """
import gc, importlib, pkgutil, warnings, mttune
from mttune.support.jit import Kernel
warnings.simplefilter("error", RuntimeWarning)
mttune.compile_kernels()
for module in pkgutil.walk_packages(mttune.__path__, "mttune."):
    importlib.import_module(module.name)
kernels = [item for item in gc.get_objects() if type(item) in (Kernel, *Kernel.__subclasses__())]
not_compiled = [kernel._function.__name__ for kernel in kernels if True not in kernel._versions]
print(len(kernels) > 50, not_compiled)
"""
    assert run_python(code, tmp_path, NUMBA_DISABLE_JIT="1").stdout == "True []\n"


def test_threads_keep_the_order_and_pass_on_an_error():
    assert jit.parallel_map([3, 4, 5].__getitem__, [2, 0, 1]) == [5, 3, 4]
    with pytest.raises(IndexError):
        jit.parallel_map([3, 4, 5].__getitem__, [0, 9, 1])

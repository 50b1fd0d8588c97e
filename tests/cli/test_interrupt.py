import signal
import subprocess
import sys
import time

import pytest

# Ctrl-C arrives just as a module is being imported.
CODE = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
def interrupt(event, arguments):
    if event == "import" and arguments[0] == "{module}":
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            {reaction}
sys.addaudithook(interrupt)
from mttune.__main__ import main
main()
"""


@pytest.mark.parametrize(
    ("module", "reaction"), [("typer", "raise"), ("numpy", "raise"), ("numpy", "raise ImportError")]
)
def test_ctrl_c_during_start_up_prints_no_traceback(module, reaction):
    code = CODE.format(module=module, reaction=reaction)
    done = subprocess.run(
        [sys.executable, "-c", code, "score", "a", "-r", "b"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.strip()) == (130, "")


# A metric whose native call outlasts the test. It has a child, which holds our pipes open.
ENDLESS = """
import hashlib, multiprocessing, os, time
def endless(*texts, **named):
    multiprocessing.Process(target=time.sleep, args=[600]).start()
    os.write(1, b"started\\n")
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""

# One that stops children of its own with SIGTERM, and outlasts the deadline that those might set.
FORKING = """
import multiprocessing, time
def forking(hypotheses, *texts, **named):
    for _ in range(5):
        child = multiprocessing.Process(target=time.sleep, args=[600])
        child.start()
        child.terminate()
        child.join()
    time.sleep(1.5)
    return [1.0] * len(hypotheses)
"""

LIBRARY = """
import hashlib, os
from mttune.support import jit
@jit.Kernel
def endless(first, stop):
    os.write(1, b"started\\n")
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
try:
    jit.run_rows(endless, {rows}, 1e12)
except KeyboardInterrupt:
    raise SystemExit(7)
"""


def stopped(command, how, folder):
    """Signal a process once its native call has begun. Return its exit code and its stderr."""
    with subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            assert process.stdout.readline() == "started\n", process.stderr.read()
            time.sleep(0.2)
            process.send_signal(how)
            _, stderr = process.communicate(timeout=30)
        finally:
            process.kill()
    return process.returncode, stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_inside_a_native_call_ends_the_command_and_its_children(
    mttune_command, write, tmp_path, how
):
    write("slow.py", ENDLESS)
    write("text", ["a b c"])
    command = [
        *mttune_command,
        "score",
        "text",
        "-r",
        "text",
        "-m",
        "external:function=slow:endless",
    ]
    assert stopped(command, how, tmp_path) == (128 + how, "")


@pytest.mark.slow
def test_a_signal_to_a_forked_child_does_not_end_the_command(mttune_command, write, tmp_path):
    write("forks.py", FORKING)
    write("text", ["a b c"])
    command = [
        *mttune_command,
        "score",
        "text",
        "-r",
        "text",
        "-m",
        "external:function=forks:forking",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("rows", [1, 50])
@pytest.mark.slow
def test_a_program_gets_ctrl_c_inside_a_kernel_and_can_exit(tmp_path, monkeypatch, rows):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    command = [sys.executable, "-c", LIBRARY.format(rows=rows)]
    assert stopped(command, signal.SIGINT, tmp_path) == (7, "")

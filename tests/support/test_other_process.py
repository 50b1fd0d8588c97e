import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from mttune.support.other_process import OtherProcess, ProcessFailure

# It has no `if __name__ == "__main__"` guard, and imports from its own folder.
SCRIPT = """
from functools import partial
from mttune.support.other_process import OtherProcess
import beside_the_script

OtherProcess().call(partial(beside_the_script.hold_the_pipe, "alive"))
"""
BESIDE_THE_SCRIPT = """
import time

def hold_the_pipe(name):
    with open(name, "w") as pipe:
        print("working", file=pipe, flush=True)
        time.sleep(120)
        print("outlived its parent", file=pipe)
"""


def test_the_function_runs_in_another_process():
    assert OtherProcess().call(os.getpid) not in (os.getpid(), None)


def test_what_the_function_prints_does_not_spoil_its_result(capfd):
    assert OtherProcess().call(partial(os.write, 1, b"chatter")) == len(b"chatter")
    assert capfd.readouterr() == ("", "")


def test_a_failure_is_named_without_its_data(capfd):
    with pytest.raises(ProcessFailure, match=r"^its process raised ValueError$"):
        OtherProcess().call(partial(int, "Confidential"))
    assert capfd.readouterr() == ("", "")


def test_a_process_that_dies_or_is_killed_fails_the_call():
    with pytest.raises(ProcessFailure, match="ended before"):
        OtherProcess().call(partial(os._exit, 0))

    process = OtherProcess()
    with ThreadPoolExecutor(1) as pool, pytest.raises(ProcessFailure, match="ended before"):
        answer = pool.submit(process.call, partial(time.sleep, 120))
        process.kill()
        answer.result()


def test_no_module_is_imported_from_the_working_folder(write, tmp_path, monkeypatch):
    write("pickle.py", "raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    assert OtherProcess().call(partial(abs, -1)) == 1


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_the_child_ends_when_its_parent_is_killed(write, tmp_path):
    write("beside_the_script.py", BESIDE_THE_SCRIPT)
    os.mkfifo(tmp_path / "alive")
    command = [sys.executable, write("script.py", SCRIPT)]
    with subprocess.Popen(command, cwd=tmp_path) as parent, (tmp_path / "alive").open() as pipe:
        assert pipe.readline() == "working\n"
        parent.kill()
        assert pipe.read() == ""  # the pipe closes when the process ends

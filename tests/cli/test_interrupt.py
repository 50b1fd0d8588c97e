import subprocess
import sys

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
    done = subprocess.run([sys.executable, "-c", code, "score", "a", "-r", "b"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "")

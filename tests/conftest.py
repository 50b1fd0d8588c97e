import os
import shutil
import sys
import time
from dataclasses import dataclass
from json import loads
from pathlib import Path

import pytest
import tomli_w
from hypothesis import HealthCheck, settings

from mttune.cli.app import main
from mttune.support import jit
from mttune.support.files import write_text

# Tests run side by side, so a thread that spins while it waits takes a core from another test.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("MTTUNE_DATA"):
        pytest.skip("needs the public data: set MTTUNE_DATA")
    return Path(os.environ["MTTUNE_DATA"]).resolve()


@pytest.fixture
def write(tmp_path):
    """Write lines (a list), text or bytes to a scratch file, and return its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        text = "".join(f"{line}\n" for line in content) if isinstance(content, list) else content
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write_file


def save_fitted(path, metric, fitted_on):
    """Write a metric to a file, as `mttune fit -o` does."""
    from mttune.metrics.fitted import fitted_metric_toml

    write_text(path, fitted_metric_toml(path, metric, fitted_on))


def without_compiling(stderr):
    """Remove the notice about compiling, which depends on what ran before."""
    return stderr.replace(f"notice: {jit.COMPILING}\n", "")


@dataclass
class Outcome:
    """A command's exit code, stdout and stderr."""

    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code in (0, 1), self.err
        return loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return Outcome(ending.value.code or 0, printed.out, without_compiling(printed.err))

    return run


@pytest.fixture(scope="session")
def mttune_command():
    """The words that start the command line as a real process."""
    return [sys.executable, "-m", "mttune"]


def pytest_collection_modifyitems(config, items):
    """With --quick, deselect the slow tests, to keep `make test` under three minutes."""
    if config.getoption("--quick") and not os.environ.get("MTTUNE_ALL_TESTS"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("slow")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="leave out the slow tests, unless MTTUNE_ALL_TESTS is set",
    )


def pytest_sessionfinish(session):
    """With MTTUNE_NO_SKIPS, fail the session if any test was skipped."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("MTTUNE_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(params=["interpreted", "compiled"])
def kernel_mode(request, monkeypatch):
    """Run a test both ways: kernels take small inputs in Python, and large ones compiled."""

    def for_work(kernel, steps):
        return kernel._version(compiled=request.param == "compiled" or steps > jit.SMALL_WORK)

    monkeypatch.setattr(jit.Kernel, "for_work", for_work)


@pytest.fixture(scope="session")
def sample():
    """The demo's data."""
    return Path(jit.__file__).parent.parent / "demo" / "sample"


@pytest.fixture(scope="session")
def post_edits():
    """Model-written rows of source, raw output and post-edit: 200 to learn from, then 100 more."""
    from mttune.demo.post_edits import made_up_post_edits

    return made_up_post_edits(300)


@pytest.fixture(scope="session")
def adapted(post_edits, tmp_path_factory):
    """The result of `adapt` on the first 200 of `post_edits`, tested on the rest."""
    import mttune

    def records(rows):
        return [{"source": source, "mt": raw, "post-edit": edited} for source, raw, edited in rows]

    return mttune.adapt(
        records(post_edits[:200]),
        tmp_path_factory.mktemp("adapted"),
        test=records(post_edits[200:]),
    )


@pytest.fixture(scope="session")
def need_hub():
    """Skip unless the model of this name may be downloaded, and can be."""

    def need(name):
        hub = pytest.importorskip("huggingface_hub")
        if not os.environ.get("MTTUNE_ALL_TESTS"):
            pytest.skip(f"needs to download {name}: set MTTUNE_ALL_TESTS")
        try:
            hub.get_hf_file_metadata(hub.hf_hub_url(name, "model.safetensors"))
        except Exception as error:  # the hub's client and its HTTP library raise many kinds
            pytest.skip(
                f"needs {name}, but Hugging Face's hub did not serve it ({type(error).__name__})"
            )

    return need


@pytest.fixture(scope="session")
def pretrained(need_hub):
    """Download a real model into Hugging Face's cache if need be, and return its name."""

    def cached(name):
        hub = pytest.importorskip("huggingface_hub")
        if not isinstance(hub.try_to_load_from_cache(name, "model.safetensors"), str):
            need_hub(name)
            hub.snapshot_download(
                name, allow_patterns=["config.json", "tokenizer*.json", "model.safetensors"]
            )
        return name

    return cached


@pytest.fixture(scope="session")
def toy_encoder(tmp_path_factory, sample):
    """A BERT with random weights, which knows the sample's words."""
    from tests.metrics.bertscore.toy import write_toy

    words = {
        word
        for name in ("test.ref", "test.src")
        for word in (sample / name).read_text().lower().split()
    }
    return write_toy(tmp_path_factory.mktemp("encoder"), sorted(words | set("abcdef")))


@pytest.fixture
def toy(tmp_path, write, monkeypatch):
    """Make a config file for the toy decoder, in a scratch folder that is also the current one."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("toy_decoder.py"), tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for part in ("tune", "test"):
        write(
            f"{part}.txt", [" ".join(f"{part}{n}w{word}" for word in range(8)) for n in range(120)]
        )

    def make(function=None, fault="", test=True, timeout=60, **tables):
        config = {"tune": {"source": "tune.txt", "references": "tune.txt"}}
        if test:
            config["test"] = {"source": "test.txt", "references": "test.txt"}
        if function:
            config["system"] = {"kind": "python", "function": f"toy_decoder:{function}"}
        else:
            command = [sys.executable, "-S", "toy_decoder.py", "{x}", fault]
            config["system"] = {"kind": "command", "command": command, "timeout": timeout}
        config["params"] = {"x": {"start": 0.3, "low": 0.0, "high": 1.0}}
        return write("toy.toml", tomli_w.dumps(config | tables))

    return make


@pytest.fixture
def unconstrained(monkeypatch):
    """Lift a fit's constraint, for a test whose best setting would favour perturbed text."""
    from mttune.fitting.constraint import PerturbationConstraint

    monkeypatch.setattr(PerturbationConstraint, "violation", lambda self, margins: 0.0)
    monkeypatch.setattr(PerturbationConstraint, "allows", lambda self, values: True)


@pytest.fixture
def eventually():
    """Wait for a condition that another process brings about."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait

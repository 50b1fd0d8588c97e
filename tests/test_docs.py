"""The manual's commands and code, run as a reader would.

An `output` block shows what the `sh` block above it prints, or with `...` how that begins. Run this
file to renew them.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

import mttune
from benchmarks import front_page

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
STEP = re.compile(r"^```sh\n(.*?)^```\n(?:\n```output\n(.*?)^```$)?", re.DOTALL | re.MULTILINE)
WITH_COMMANDS = [page for page in PAGES if STEP.search(page.read_text())]
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e-\d+)?"
BETWEEN_STEPS = "<next step>"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )


def run_steps(page, folder, demo):
    """Return what each step prints. The folder `demo` is copied in place of running the demo."""
    script = f"echo '{BETWEEN_STEPS}'\n".join(
        commands for commands, _ in STEP.findall(page.read_text())
    )
    if page.name == "README.md":  # it has the reader run `make demo`
        script = f"mttune demo > /dev/null\n{script}"
    else:
        script = re.sub(
            r"(?m)^mttune demo", lambda _: f"cp -r {shlex.quote(str(demo))} mttune-demo", script
        )
    script = (
        f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"  # a server, if a step fails
    )
    done = subprocess.run(
        ["bash", "-eu", "-o", "pipefail", "-c", script.replace(" && ", "\n")],
        cwd=folder,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(f"{BETWEEN_STEPS}\n")


def assert_shows(shown, printed):
    """Words must be equal. Figures may differ a little, since processors round differently."""
    wanted, found = (
        [re.split(f"({NUMBER})", word) for word in text.split()]
        for text in (shown.removesuffix("...\n"), printed)
    )
    found = found[: len(wanted)] if shown.endswith("...\n") else found
    assert [word[::2] for word in found] == [word[::2] for word in wanted], printed
    found, wanted = (
        [float(each) for word in words for each in word[1::2]] for words in (found, wanted)
    )
    assert found == pytest.approx(wanted, rel=0.03, abs=0.002), printed


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return mttune.run_demo(tmp_path_factory.mktemp("demo")).config.parent


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name != "README.md"))
        for page in WITH_COMMANDS
    ],
)
def test_commands_run_in_order_in_an_empty_folder_and_print_what_is_shown(page, tmp_path, request):
    if page.name == "tune-an-open-model.md":
        pytest.importorskip("torch", reason="needs the huggingface extra")
        request.getfixturevalue("pretrained")("google-t5/t5-small")
    if page.name == "optuna.md":
        request.getfixturevalue("monkeypatch").setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        pytest.importorskip("mlflow", reason="needs the dev extra")
    printed = run_steps(
        page, tmp_path, None if page.name == "README.md" else request.getfixturevalue("demo")
    )
    steps = [
        (shown, text)
        for (_, shown), text in zip(STEP.findall(page.read_text()), printed, strict=True)
        if shown
    ]
    assert steps
    for shown, text in steps:
        assert_shows(shown, text)


@pytest.mark.parametrize(
    "printed", ["cost 0.60 up\n", "cost 0.50 down\n", "cost 0.50 up more\n", "cost\n"]
)
def test_other_output_is_noticed(printed):
    assert_shows("cost  0.50\n...\n", "cost 0.501 up\n")
    with pytest.raises(AssertionError):
        assert_shows("cost 0.50 up\n", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        if not target.exists():
            broken.append(name)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            if anchor not in {
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            }:
                broken.append(f"{name}#{anchor}")
    assert not broken


def test_contributors_are_told_of_all_the_public_data_and_models_that_tests_name():
    guide = (ROOT / "CONTRIBUTING.md").read_text()
    code = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    listed = re.findall(r"`([\w./-]+)`", guide.partition("## Public data")[2])
    paths = set(re.findall(r"""\bdata / f?["']([\w./-]+)""", code))
    models = set(re.findall(r'"((?:sentence-transformers|FacebookAI|google-t5)/[\w-]+)"', code))
    assert len(paths) > 20 and len(models) > 3
    # A path that stops short of a listed one is completed by a test's parameter.
    assert [
        path
        for path in paths
        if not any(path.startswith(each) or each.startswith(path) for each in listed)
    ] == []
    assert [model for model in models if f"| {model} |" not in guide] == []


def test_the_front_page_has_the_current_figures():
    shown = front_page.read_table(front_page.README, "front")
    assert [[have, *rest] for have, rest in shown.items()] == front_page.rows()[1:]


def test_the_pipeline_example(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/learning.md", "python")[0], {})
    assert capsys.readouterr().out.endswith("['Notiz im Ordner']\n")


def test_the_python_example(capsys):
    exec(blocks("docs/python-api.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("1.25\n")


def test_the_plug_in_examples_tune_together(write, tmp_path):
    for name, code in zip(
        ["exact.py", "shout.py"], blocks("docs/plugins.md", "python"), strict=True
    ):
        write(name, code)
    write("src", [f"a b c {n}" for n in range(10)])
    write("ref", [f"A B c {n}!" for n in range(10)])
    config = [
        'metric = "exact:Exact:near=0.2"',
        "[tune]",
        'source = "src"',
        'references = "ref"',
        "[system]",
        'kind = "shout:Shout"',
    ]
    result = mttune.tune(write("my.toml", config), tmp_path / "run")
    assert (result.params, result.tune.start, result.tune.tuned) == (
        {"words": 2},
        pytest.approx(0.2),
        1,
    )


def renew(page, demo):
    with tempfile.TemporaryDirectory() as folder:
        printed = iter(run_steps(page, folder, demo))

    def renewed(step):
        lines = [
            wrapped
            for line in next(printed).splitlines()
            for wrapped in (
                textwrap.wrap(line, 118, break_on_hyphens=False) if len(line) > 118 else [line]
            )
        ]
        if step[2] is None:
            return step[0]
        if step[2].endswith("...\n"):
            lines = [*lines[: step[2].count("\n") - 1], "..."]
        return (
            f"```sh\n{step[1]}```\n\n```output\n" + "".join(f"{line}\n" for line in lines) + "```"
        )

    page.write_text(STEP.sub(renewed, page.read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as finished:
        mttune.run_demo(finished)
        for each in map(Path, sys.argv[1:]) if sys.argv[1:] else WITH_COMMANDS:
            renew(each, finished)

"""The manual's commands and code, run as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mttune

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", ["README.md", *sorted(f"docs/guides/{path.name}" for path in (ROOT / "docs/guides").iterdir())]
)
def test_commands_run_in_order_in_an_empty_folder(page, tmp_path):
    script = "\n".join(blocks(page, "sh")).replace(" && ", "\n")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-eu", "-o", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "ing helped" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        if not target.exists():
            broken.append(name)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            if anchor not in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}:
                broken.append(f"{name}#{anchor}")
    assert not broken


def test_the_python_example(capsys):
    exec(blocks("docs/python-api.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("1.25\n")


def test_the_plug_in_examples_tune_together(write, tmp_path):
    for name, code in zip(["exact.py", "shout.py"], blocks("docs/architecture.md", "python"), strict=True):
        write(name, code)
    write("src", [f"a b c {n}" for n in range(10)])
    write("ref", [f"A B c {n}!" for n in range(10)])
    config = (
        'metric = "exact:Exact:near=0.2"\n[tune]\nsource = "src"\nreferences = "ref"\n[system]\nkind = "shout:Shout"'
    )
    result = mttune.tune(write("my.toml", config), tmp_path / "run")
    assert (result.params, result.tune.start, result.tune.tuned) == ({"words": 2}, pytest.approx(0.2), 1)

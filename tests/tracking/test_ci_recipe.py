"""The manual's GitHub Actions job, with its mttune steps run as the runner would."""

import re
import shlex
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[2] / "docs/tracking.md"
STEPS = re.findall(r"^      - run: (mttune .*|rm -f .*)$", MANUAL.read_text(), re.MULTILINE)


@pytest.fixture
def job(cli, write, tmp_path, monkeypatch, output, references):
    """Run one commit's job, in a workspace that earlier jobs have used. Return its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(commit, translations, accepted=None, test_references=references):
        write("test.hyp", translations)
        write("accepted.hyp", accepted or output(2))
        write("test.ref", test_references)
        write("test.src", [text.replace("w", "s").replace("n", "t") for text in references])
        for step in STEPS:
            program, *words = shlex.split(step.replace("$GITHUB_SHA", commit))
            if program == "rm":
                Path(words[-1]).unlink(missing_ok=True)
            elif code := cli(*words).code:
                return code
        return 0

    return run


def test_junk_fails_with_no_history_and_again_in_a_rerun_after_a_good_commit(job, output):
    assert [job("bad", output(9)), job("good", output(1)), job("bad", output(9))] == [1, 0, 1]


def test_an_edited_reference_neither_fails_a_good_commit_nor_passes_a_bad_one(
    job, output, references
):
    edited = ["a corrected reference", *references[1:]]
    assert job("first", output(2)) == job("edit", output(2), test_references=edited) == 0
    assert job("bad", output(9), test_references=edited) == 1


def test_an_intended_loss_passes_once_a_person_commits_it(job, output):
    assert [job("loss", output(4)), job("again", output(4))] == [1, 1]
    assert job("accepted loss", output(4), accepted=output(4)) == 0

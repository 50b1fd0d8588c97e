import subprocess
from xml.etree import ElementTree

import pytest

import mttune

# Model-written.
SOURCES = ["Take {count} tablets with water.", "Close the window before you leave.", "Open it."]
GOOD = ["Nehmen Sie {count} Tabletten mit Wasser.", "Schließen Sie vorher das Fenster.", "Öffnen."]
BROKEN = ["Nehmen Sie die Tabletten mit Wasser.", "", GOOD[2]]

SHOUTING = """
import mttune

class Shouting(mttune.QaCheck):
    name = "shouting"

    def find(self, segment):
        if "!" in segment.output and "!" not in segment.source:
            yield mttune.Finding("it shouts")
"""


@pytest.fixture
def qa(cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("en.txt", SOURCES)
    write("good.txt", GOOD)
    write("de.txt", BROKEN)
    return lambda *arguments: cli("qa", *arguments, "-s", "en.txt", "--lang", "de")


def test_the_exit_code_and_the_text(qa):
    passed = qa("good.txt")
    assert (passed.code, passed.out) == (0, "Passed: no errors in 3 segments.\n")
    failed = qa("de.txt")
    assert failed.code == 1
    assert "de.txt, line 2: error [empty] the translation is empty\n" in failed.out
    assert failed.out.endswith("Failed: 2 errors in 2 of 3 segments (1 markup, 1 empty).\n")


def test_json_and_the_data_frame_have_the_same_violations(qa):
    printed = qa("de.txt", "--json").json
    assert printed["counts"]["empty"] == {"errors": 1, "warnings": 0}
    markup, empty = printed["violations"]
    assert (empty["segment"], empty["kind"], empty["severity"]) == (2, "empty", "error")
    assert SOURCES[0][slice(*markup["source_span"])] == "{count}"

    frame = mttune.qa("de.txt", "en.txt", lang="de").to_frame()
    assert frame["message"].tolist() == [markup["message"], empty["message"]]
    assert list(mttune.qa(GOOD, SOURCES).to_frame()) == list(frame) == list(markup)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["--allow", "empty=1"], 1),
        (["--allow", "empty=1", "--allow", "markup=0"], 1),
        (["--allow", "empty=1", "--allow", "markup=1"], 0),
        (["--allow", "empty=1", "--skip", "markup"], 0),
    ],
)
def test_allowing_and_skipping(qa, arguments, code):
    assert qa("de.txt", *arguments).code == code


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--allow", "empty"], "such as term=2"),
        (["--allow", "empty=-1"], "such as term=2"),
        (["--allow", "emty=1"], "did you mean 'empty'"),
        (["--allow", "empty=1", "--allow", "empty=2"], "both 1 and 2"),
        (["--skip", "numbr"], "did you mean 'number'"),
        (["--github", "--json"], "give one"),
        (["--junit", "en.txt", "--overwrite"], "is also an input"),
        (["--report", "de.txt", "--overwrite"], "is also an input"),
        (["--junit", "a", "--report", "a"], "named for two outputs"),
        (["--markdown", "good.txt"], "no record of writing it"),
        (["--markdown", "good.txt", "--accepted", "a", "--accept-errors"], "no record"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(qa, tmp_path, arguments, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    outcome = qa("de.txt", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_verdict_says_what_the_allowances_did(qa):
    assert qa("de.txt", "--allow", "empty=1").out.endswith(" More than allowed: markup.\n")
    allowed = qa("de.txt", "--allow", "empty=1", "--allow", "markup=5")
    assert allowed.out.endswith(", within what is allowed.\n")


def test_accepting_errors(qa):
    accepting = qa("de.txt", "--accepted", "ok.toml", "--accept-errors")
    assert (accepting.code, accepting.out.splitlines()[0]) == (0, "added 2 errors to ok.toml")
    later = qa("de.txt", "--accepted", "ok.toml")
    assert (later.code, "2 accepted violations" in later.out) == (0, True)


def test_a_check_of_ones_own(qa, write):
    write("house_rules.py", SHOUTING)
    write("loud.txt", [*GOOD[:2], "Öffnen!"])
    printed = qa("loud.txt", "--check", "house_rules:Shouting", "--json").json
    assert [(found["segment"], found["kind"]) for found in printed["violations"]] == [
        (3, "shouting")
    ]


def test_junit_names_stay_the_same_between_runs_and_files_are_replaced(qa):
    def run(output):
        qa(output, "--junit", "qa.xml", "--markdown", "qa.md", "--report", "qa.html")
        root = ElementTree.parse("qa.xml").getroot()
        names = [(node.get("classname"), node.get("name")) for node in root.iter()]
        names = [name for name in names if any(name)]
        failed = [case.get("name") for case in root.findall(".//testcase[failure]")]
        assert root.get("failures") == str(len(failed))
        return names, failed

    names, failed = run("de.txt")
    assert failed == ["qa: empty", "qa: markup"]
    assert run("good.txt") == (names, [])


def test_annotations_name_the_file_from_the_root_of_its_repository(qa, write, tmp_path):
    (tmp_path / ".git").mkdir()
    output = write("texts/de.txt", BROKEN)
    lines = qa(output, "--github").out.splitlines()
    annotations = [line for line in lines if line.startswith("::")]
    assert annotations[1].startswith("::error file=texts/de.txt,line=2,title=mttune qa%3A empty::")


def test_a_long_list_is_cut_unless_all_is_asked_for(qa, write):
    write("en.txt", SOURCES[:1] * 130)
    write("de.txt", [""] * 130)
    assert "... and 30 more; --all prints them" in qa("de.txt").out
    assert qa("de.txt", "--all").out.count("error [empty]") == 130


@pytest.mark.slow
def test_standard_input(qa, mttune_command):
    done = subprocess.run(
        [*mttune_command, "qa", "-", "-s", "en.txt", "--github"],
        input="\n".join(BROKEN).encode(),
        capture_output=True,
    )
    assert done.returncode == 1
    assert b"::error title=mttune qa%3A empty::stdin, line 2: " in done.stdout

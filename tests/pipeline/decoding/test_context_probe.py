"""Whether segments affect one another is found out, and is the same in tuning and in use."""

import random
import re
import shutil
import sys
from pathlib import Path

import pytest
import tomli_w

import mttune

# A pronoun agrees with the sentence before it, but only under one setting.
# A blank line ends the context.
READS_CONTEXT = """
import sys
before = ""
for line in sys.stdin.read().splitlines():
    print(line.upper().replace("IT", "SHE" if sys.argv[1] == "on" and "hen" in before else "HE"))
    before = line
"""
# An adjective goes after the next word, even if that is on the next line.
MOVES_WORDS = """
import re, sys
text = re.sub(r"(green)([ \\n])(\\w+)", r"\\3\\2\\1", sys.stdin.read())
print(text.upper(), end="")
"""
LABELS = ["pick the green", "button settings", "open the green file", "close it"]
KEPT_APART = ["PICK THE GREEN", "BUTTON SETTINGS", "OPEN THE FILE GREEN", "CLOSE IT"]


def command(script, *arguments, **settings):
    return {
        "kind": "command",
        "command": [sys.executable, "-S", "-c", script, *arguments],
        **settings,
    }


@pytest.fixture
def documents(sources):
    """Each is a sentence and then the same line, whose translation depends on that sentence."""
    lines = [line for text in sources for line in (text, "it sleeps.")]
    references = [
        line
        for text in sources
        for line in (text.upper(), "SHE SLEEPS." if "hen" in text else "HE SLEEPS.")
    ]
    return {
        "sources": lines,
        "references": references,
        "docs": [f"d{row // 2}" for row in range(len(lines))],
    }


def previous_line(lines):
    return ["hen" in before for before in ["", *lines[:-1]]]


def first_line(lines):
    return ["hen" in lines[0]] * len(lines)


def any_line(lines):
    return [any("hen" in line for line in lines)] * len(lines)


@pytest.mark.parametrize("context", [previous_line, first_line, any_line])
def test_a_system_that_uses_context_under_one_setting_gets_whole_documents(documents, context):
    def system(sources, mode):
        is_female = context(sources) if mode == "on" else [False] * len(sources)
        return [
            text.upper().replace("IT", "SHE" if she else "HE")
            for text, she in zip(sources, is_female, strict=True)
        ]

    def tune():
        return mttune.tune(
            None, "run", system=system, params={"mode": ["off", "low", "mid", "on"]}, **documents
        )

    result = tune()
    assert (result.params, result.tune.tuned) == ({"mode": "on"}, 0)
    assert [trial.state for trial in result.trials] == ["complete"] * 4
    again = tune()
    assert (again.decoded_segments, again.checks.probed_segments) == (0, 0)
    assert again.checks.repeated_segments <= 10
    config = {"system": system, "params": {"mode": "off"}}
    used = mttune.translate(config, documents["sources"], "run", docs=documents["docs"])
    assert used.translations == documents["references"]


def test_translate_keeps_one_documents_context_out_of_the_next_with_no_run_to_go_by(sources):
    def system(sources):
        return [
            f"{text.upper()} {she}"
            for text, she in zip(sources, previous_line(sources), strict=True)
        ]

    translated = mttune.translate({"system": system}, sources, docs=sources).translations
    assert translated == [f"{text.upper()} False" for text in sources]


@pytest.mark.slow
def test_context_that_a_blank_line_would_end_is_kept_unless_the_config_says_otherwise(documents):
    firsts = sorted(range(0, 120, 2), key=lambda row: "hen" in documents["sources"][row])
    rows = [
        row + offset
        for pair in zip(firsts[:5], firsts[-5:], strict=True)
        for row in pair
        for offset in (0, 1)
    ]
    data = {key: [values[row] for row in rows] for key, values in documents.items()}
    config = {"system": command(READS_CONTEXT, "{mode}"), "params": {"mode": ["off", "on"]}}
    assert mttune.tune(config, "run", **data).tune.tuned == 0
    config["system"]["needs_documents"] = False
    assert mttune.tune(config, "run", **data).tune.tuned > 0


def by_size(text, batch, generator):
    return random.Random(f"{text}{len(batch)}").random() < 0.2


def by_content(text, batch, generator):
    return random.Random(f"{text}{batch}").random() < 0.1


def by_padding(text, batch, generator):
    first = batch.index(text) // 8 * 8
    return random.Random(f"{text}{max(map(len, batch[first : first + 8]))}").random() < 0.2


def by_chance(text, batch, generator):
    return generator.random() < 0.3


@pytest.mark.parametrize("varies", [by_size, by_content, by_padding, by_chance])
def test_noise_and_rounding_are_not_taken_for_context(documents, varies, caplog):
    generator = random.Random(0)
    calls = []

    def system(sources, mode):
        calls.append(sources)
        return [
            f"{mode} {text.upper()}{'!' if varies(text, sources, generator) else ''}"
            for text in sources
        ]

    mttune.tune(None, "run", system=system, params={"mode": ["a", "b"]}, **documents)
    assert "whole documents" not in caplog.text and "blank line" not in caplog.text
    assert len(calls) < 60  # one for each document would be 120


def test_a_system_that_samples_and_uses_context_gets_whole_documents(documents, caplog):
    generator = random.Random(0)

    def system(sources, mode):
        before = ["", *sources[:-1]]
        return [
            f"{mode} {old} {new} {generator.randrange(99)}"
            for old, new in zip(before, sources, strict=True)
        ]

    config = {"search": {"check_start": False, "trials": 1}}
    mttune.tune(config, "run", system=system, params={"mode": ["a", "b"]}, **documents)
    assert "it is given whole documents" in caplog.text


@pytest.mark.slow
def test_words_are_kept_in_their_segments_by_every_command(sources, write, cli):
    lines = [
        f"{label}{number}" if label != LABELS[0] else label
        for number in range(6)
        for label in LABELS
    ]
    right = [re.sub(r"green (\w+)", r"\1 green", text).upper() for text in lines]
    tables = {
        "tune": {
            "source": str(write("src.txt", lines)),
            "references": str(write("ref.txt", right)),
        },
        "system": command(MOVES_WORDS, "{x}"),
        "params": {"x": [1, 2]},
    }
    config = write("my.toml", tomli_w.dumps(tables))
    assert mttune.tune(config, "run").tune.start == 0
    assert mttune.tune("run/resolved.toml", "run").decoded_segments == 0
    assert mttune.translate(config, LABELS).translations == KEPT_APART
    with mttune.Pipeline("run") as pipeline:
        assert pipeline.translate(LABELS) == KEPT_APART
    added = cli("track", "add", "v1", config, "-r", "ref.txt", "-s", "src.txt", "--json")
    assert added.json["scores"] == {"edit-cost": 0}
    declared = {"system": command(MOVES_WORDS, blank_lines=False)}
    assert mttune.translate(declared, LABELS).translations[0] == "PICK THE BUTTON"


def test_a_system_that_blank_lines_do_not_stop_is_refused():
    def system(sources):
        words = " ".join(sources).upper().split()
        shifted = iter(words[1:] + words[:1])
        return [" ".join(next(shifted) for _ in text.split()) for text in sources]

    with pytest.raises(
        mttune.InputError, match=r"moves words from one segment to the next .* blank_lines = false"
    ):
        mttune.translate({"system": system}, LABELS)
    assert (
        len(
            mttune.translate(
                {"system": {"function": system, "blank_lines": False}}, LABELS
            ).translations
        )
        == 4
    )


@pytest.mark.slow
@pytest.mark.parametrize("words", [["apertium", "-u", "eng-spa"], ["sh", "wrapper.sh"]])
def test_apertium_is_kept_apart_even_behind_a_script(sources, words):
    if not shutil.which("apertium"):
        pytest.skip("needs Debian's apertium and apertium-eng-spa")
    Path("wrapper.sh").write_text("apertium -u eng-spa")
    translated = mttune.translate(
        {"system": {"kind": "command", "command": words}}, ["white", "house"]
    ).translations
    assert [text.lower() for text in translated] == ["blanco", "casa"]

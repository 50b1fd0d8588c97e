import shutil
import sys

import pytest

import mttune
from mttune import InputError, SystemFailure


def run(script, *arguments, sources=("one", "two"), params=None, **settings):
    system = {"kind": "command", "command": [sys.executable, "-c", script, *arguments], **settings}
    return mttune.translate({"system": system, "params": params or {}}, list(sources)).translations


def test_values_stay_single_arguments_and_no_shell_sees_them():
    script = "import sys; sys.stdin.read(); print(sys.argv[1:])"
    params = {"text": "a b; $(ls) {n}", "n": 3, "x": 0.5, "off": "", "flag": True}
    (line,) = run(
        script,
        "{text}",
        "-n={n}",
        "{x}",
        "{off}",
        "{flag}",
        "{{n}}",
        '{"a": 1}',
        sources=["x"],
        params=params,
    )
    assert line == str(["a b; $(ls) {n}", "-n=3", "0.5", "true", "{n}", '{"a": 1}'])


def test_files_a_template_and_the_environment(write):
    script = (
        "import os, sys; print('chatter'); setting = open(sys.argv[3]).read().strip();"
        "open(sys.argv[2], 'w').writelines("
        "setting + os.environ['MODE'] + line for line in open(sys.argv[1]))"
    )
    settings = {
        "template": str(write("decoder.yml", "beam: {beam} ${HOME}\n")),
        "env": {"MODE": "/{beam}/"},
    }
    lines = run(script, "{input}", "{output}", "{config}", params={"beam": 4}, **settings)
    assert lines == ["beam: 4 ${HOME}/4/one", "beam: 4 ${HOME}/4/two"]


def test_a_decoder_that_splits_at_odd_line_breaks_gets_none():
    script = "import sys; print('\\n'.join(sys.stdin.read().splitlines()))"
    assert run(script, sources=["a\rb", "", "c\u2028d"]) == ["a b", "", "c d"]


def test_weights_reach_the_decoder_in_its_own_ini(write):
    script = "import sys; print(f'0 ||| {open(sys.argv[1]).read().split()} ||| LM0= -1 ||| -1')"
    settings = {"nbest_output": True, "start": str(write("moses.ini", "[x]\n[weight]\nLM0= 0.5\n"))}
    lines = run(script, "{weights}", sources=["a"], params={"LM0": 0.25}, **settings)
    assert lines == [str(["[x]", "[weight]", "LM0=", "0.25"])]


@pytest.mark.parametrize(
    ("arguments", "params", "message"),
    [
        (["{bean}"], {"beam": 1}, "unknown placeholder 'bean'; did you mean 'beam'"),
        ([], {"beam": 1}, "the parameter beam is never used"),
        (["{config}"], {}, "template and the placeholder"),
        (["{input}"], {"input": 1}, "is built in"),
    ],
)
def test_mistakes_are_found_before_anything_runs(arguments, params, message):
    with pytest.raises(InputError, match=message):
        run("raise SystemExit(1)", *arguments, params=params)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "import sys; sys.exit('out of memory')",
            "exited with code 1; its stderr ends:\nout of memory",
        ),
        ("import os; os.abort()", "killed by signal 6"),
        ("print('one')", "wrote 1 lines for 2 segments"),
        ("import sys; sys.stdout.buffer.write(b'a\\n\\xff\\n')", "line 2: not valid UTF-8"),
        ("while True: print('x' * 9999)", "wrote more than the limit of 10,040,000 bytes"),
        ("while True: print('x\\n' * 9999)", "wrote more than the limit of 1,000,200 lines"),
    ],
)
def test_a_failing_program_is_reported_with_its_cause(script, message):
    with pytest.raises(SystemFailure, match=message):
        run(script)


def test_an_output_file_is_read_no_further_than_the_limit():
    with pytest.raises(SystemFailure, match="wrote more than the limit of 10,040,000 bytes"):
        run("import sys; open(sys.argv[1], 'w').write(('x' * 9999 + '\\n') * 1100)", "{output}")


def test_a_missing_program():
    with pytest.raises(SystemFailure, match="cannot run no-such-decoder"):
        mttune.translate({"system": {"kind": "command", "command": ["no-such-decoder"]}}, ["a"])


def test_blank_lines_keep_apertium_from_moving_words_between_segments():
    if not shutil.which("apertium"):
        pytest.skip("needs Debian's apertium and apertium-eng-spa")
    system = {"kind": "command", "command": ["apertium", "-u", "eng-spa"], "blank_lines": True}
    translated = mttune.translate(
        {"system": system}, ["white", "house", "", "white house", ""]
    ).translations
    assert [text.lower() for text in translated] == ["blanco", "casa", "", "casa blanca", ""]


def test_a_program_that_drops_the_blank_lines_is_refused():
    assert run("import sys; print(sys.stdin.read().upper(), end='')", blank_lines=True) == [
        "ONE",
        "TWO",
    ]
    with pytest.raises(SystemFailure, match="did not keep the blank line"):
        run("import sys; print(*sys.stdin.read().split(), sep='\\n')", blank_lines=True)


def test_tuning_finds_that_apertium_is_better_without_unknown_word_marks(data, tmp_path):
    if not shutil.which("apertium"):
        pytest.skip("needs Debian's apertium and apertium-eng-spa")
    folder = data / "systems/wmt24-en-es"
    config = {
        "metric": "chrf",
        "tune": {
            "source": folder / "source.en",
            "references": folder / "reference.es",
            "docs": folder / "doc.ids",
        },
        "system": {"kind": "command", "command": ["apertium", "{marks}", "eng-spa"]},
        "params": {"marks": ["", "-u"]},
    }
    result = mttune.tune(config, tmp_path)
    assert (result.params, result.significant) == ({"marks": "-u"}, True)
    assert (round(result.tune.start, 1), round(result.tune.tuned, 1)) == (50.9, 51.6)

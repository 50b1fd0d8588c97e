import csv
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from mttune.report.ci import junit_xml
from mttune.report.formats import latex_table, markdown_table, markdown_text, printable_line
from mttune.report.gate_markdown import markdown_summary
from mttune.support.tables import csv_text
from mttune.tracking.gate.loss_tests import describe_scope

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
marked_up = st.text(st.sampled_from(list("a1 .:;,)(<>&\"'\\|`*_[]!#$%^~{}=+-\n\r\t")), max_size=12)


def inline_parts(markdown):
    return [
        [(part.type, part.content) for part in token.children]
        for token in MARKDOWN.parse(markdown)
        if token.type == "inline"
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1"])
def test_csv_disarms_formulas_but_not_numbers(text):
    header, row = csv.reader(io.StringIO(csv_text([{text: text, "delta": -0.5}]), newline=""))
    assert (header, row) == ([f"'{text}", "delta"], [f"'{text}", "-0.5"])


@given(marked_up)
def test_csv_keeps_text_in_one_cell(text):
    _, row = csv.reader(io.StringIO(csv_text([{"a": f"x{text}", "b": 1}]), newline=""))
    assert row == [f"x{text}", "1"]


@given(marked_up.filter(str.strip))
@example("![a](b) <img> **c** __d__ `e` ~~f~~ &amp; a_b \\|")
@example("1. a")
@example("- a")
def test_markdown_renders_as_the_text_itself(text):
    expected = [("text", printable_line(text))]
    assert inline_parts(markdown_table([{"a": text, "b": -1.0}]))[2:] == [
        expected,
        [("text", "-1.000")],
    ]
    assert inline_parts(markdown_text(text)) == [expected]


def test_markdown_mentions_nobody():
    assert "@team" not in markdown_text("ask @team")


def test_latex():
    assert latex_table(
        [{"system": "[a]_b & 5% \\input{x} ~^#$<|", "delta": -0.5, "p_value": 1e-9}]
    ).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"system & delta & p\_value \\",
        r"\midrule",
        r"{[}a{]}\_b \& 5\% \textbackslash{}input\{x\}"
        r" \textasciitilde{}\textasciicircum{}\#\$\textless{}\textbar{}"
        r" & $-0.5000$ & $0.0001$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.fixture(scope="module")
def gate(history):
    return history.check()


def test_junit_has_a_case_for_each_check(gate, attack):
    for strict in (False, True):
        suite = ElementTree.fromstring(junit_xml(replace(gate, fail_on_flip_flops=strict))).find(
            "testsuite"
        )
        failed = [case.get("name") for case in suite if case.find("failure") is not None]
        assert int(suite.get("tests")) == len(suite)
        names = [case.get("name") for case in suite]
        assert len(set(names)) == len(names)
        assert {f"{check.metric}: {describe_scope(check)}" for check in gate.checks} <= set(names)
        assert (
            int(suite.get("failures"))
            == len(failed)
            == sum(check.failed for check in gate.checks) + len(gate.failed_kinds) + strict
        )
        assert f"chrf: domain {attack}" in failed


@given(text=st.text(st.characters(max_codepoint=0x80) | st.sampled_from("\ud800\uffff")))
def test_junit_is_well_formed_whatever_the_names(gate, text):
    assert (
        ElementTree.fromstring(junit_xml(replace(gate, suite=text, version=text)).encode()).tag
        == "testsuites"
    )


def test_the_summary_holds_the_verdict_and_no_markup_of_the_users(gate):
    summary = markdown_summary(gate)
    parts = inline_parts(summary)
    assert parts[1] == [("text", gate.verdict)]
    assert {kind for line in parts for kind, _ in line} == {"text"}
    assert re.search(r"broken again \(10 of 30\)", summary)

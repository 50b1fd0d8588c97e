import shlex
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

import numpy as np
import pytest

from mttune import History, InputError
from mttune.corpus.loading import load_corpus
from mttune.corpus.text import read_lines
from mttune.metrics.specs import load_metrics
from mttune.report.ci import junit_xml
from mttune.tracking.gate.options import GateOptions, QaOptions
from mttune.tracking.gate.run import run_gate
from mttune.tracking.gate.suite_versions import DataInMemory, SuiteVersions
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.suite import Suite
from mttune.tracking.suite_index import SuiteIndex

ROWS = np.arange(120)
DOMAINS = ["legal"] * 20 + ["web"] * 100


def failures(result):
    return [(check.kind, check.group, check.baseline) for check in result.checks if check.failed]


def as_suite_versions(measured):
    """Return measured outputs as the gate takes them, with no history behind them."""
    corpus = measured.corpus
    test_set = {"references": corpus.references, "docs": corpus.docs, "domains": measured.domains}
    digests = {name: name for name in measured.names}
    index = SuiteIndex(Path("unused.db"), Suite("s", test_set), digests)
    data = DataInMemory(measured.names, list(measured.outputs.values()), [measured])
    return SuiteVersions(index, measured.metrics, {}, data)


def false_alarms(measured, versions, against):
    """Return how many of 200 histories fail, when each version is a random mix of two outputs."""
    generator, rows = np.random.default_rng(0), np.arange(len(measured.corpus))
    texts, alarms = np.array(list(measured.outputs.values()), object), 0
    for seed in range(200):
        deals = generator.integers(2, size=(versions, len(rows)))
        deals[-1] = 1 - deals[-2]
        dealt = replace(
            measured,
            outputs={f"v{n}": list(texts[deal, rows]) for n, deal in enumerate(deals, 1)},
            statistics={label: table[deals, rows] for label, table in measured.statistics.items()},
        )
        versions_in_memory = as_suite_versions(dealt)
        options = GateOptions(against, seed=seed, qa=QaOptions(checks=[]))
        with patch("mttune.tracking.gate.run.caveats_for", return_value=[]):
            # Caveats fail no version, and take most of the time.
            alarms += not run_gate(versions_in_memory, f"v{versions}", options).passed
    return alarms


@pytest.mark.parametrize("against", ["previous", "best"])
@pytest.mark.slow
def test_false_alarms_stay_within_the_level(output, references, against):
    errors = np.random.default_rng(1).integers(8, size=(2, 120))
    corpus = load_corpus(references, docs=[str(row // 30) for row in ROWS])
    measured = MeasuredOutputs.measure(
        corpus, DOMAINS, {"a": output(errors[0]), "b": output(errors[1])}, load_metrics("edit-cost")
    )
    assert false_alarms(measured, 6, against) <= 0.05 * 200


def test_false_alarms_on_wmt17(wmt):
    outputs = {name: read_lines(wmt / f"{name}.txt") for name in ("KIT", "online-B")}
    domains = [str(row // 1002) for row in range(3004)]
    measured = MeasuredOutputs.measure(
        load_corpus(wmt / "reference.ref"), domains, outputs, load_metrics(["bleu", "edit-cost"])
    )
    assert false_alarms(measured, 3, "previous") <= 0.05 * 200
    bleu_overall = replace(measured, domains=None, metrics={"bleu": measured.metrics["bleu"]})
    assert false_alarms(bleu_overall, 2, "previous") <= 0.05 * 200


def test_wmt17_systems_as_versions(wmt, history):
    for path in sorted(wmt.glob("*.txt")):
        history.add(path.stem, path, wmt / "reference.ref", "bleu", commit="c0ffee")
    assert not history.check("online-F", qa=False).passed
    assert history.check("online-G", against="previous", qa=False).passed
    assert not history.check("online-G", against="best", qa=False).passed

    best, reference = read_lines(wmt / "uedin-nmt.txt"), read_lines(wmt / "reference.ref")
    history.accept()
    history.add("fixed", [reference[41] if row == 41 else text for row, text in enumerate(best)])
    history.add("broken", best)
    assert [each.segment for each in history.check().flip_flops] == [42]

    poor = read_lines(wmt / "online-F.txt")
    domains = ["legal"] * 100 + ["news"] * 2904
    history.add("uneven", poor[:100] + reference[100:200] + best[200:], domains=domains)
    assert failures(history.check()) == [("domain", "legal", "broken")]


def test_a_loss_fails_and_a_gain_passes(tracked):
    history = tracked(2, 4, 3, metrics=["edit-cost", "bleu"])
    failed = history.check("v2")
    assert failed.verdict.startswith(
        "v2 fails: it is worse than v1 on edit-cost (100% more editing: +0.833 keystrokes a word),"
        " and 1 more check failed."
    )
    assert list(failed.to_frame()["failed"]) == [True, True]
    assert history.check(against="previous").verdict.startswith(
        "v3 passes: no regression from v2 was found."
    )


@pytest.mark.parametrize("against", [None, "best", "v1"])
@pytest.mark.parametrize("vouch", [History.accept, History.pin])
def test_a_first_version_passes_only_once_it_is_accepted_or_pinned(tracked, against, vouch):
    history = tracked(2)
    result = history.check(against=against)
    assert (result.passed, result.tested, result.checks) == (False, False, [])
    assert ElementTree.fromstring(junit_xml(result).encode()).get("failures") == "1"
    vouch(history, "v1")
    assert history.check(against=against).passed


def test_the_command_in_the_message_accepts_the_right_version_of_the_right_suite(
    cli, write, references, tmp_path
):
    where = ["--db", tmp_path / "my history.db", "--suite"]
    cli(
        "track",
        "add",
        "v1",
        write("hyp", references),
        "-r",
        write("ref", references),
        *where,
        "en-de",
    )
    cli("track", "add", "v 2", tmp_path / "hyp", "-r", tmp_path / "ref", *where, "en_de")
    refused = cli("track", "check", *where, "en_de")
    assert refused.code == 1
    assert cli(*shlex.split(refused.out.split("`")[1])[1:]).code == 0
    assert (
        cli("track", "check", *where, "en_de").code,
        cli("track", "check", *where, "en-de").code,
    ) == (0, 1)


def test_acceptance_outlives_a_rerun_but_not_other_output(tracked, output):
    history = tracked(2)
    history.accept()
    history.add("v1", output(2), overwrite=True)
    assert history.check().passed
    history.add("v1", output(3), overwrite=True)
    assert not history.check().passed


@pytest.mark.parametrize(("distinct", "copies"), [(5, 1), (4, 10)])
def test_a_suite_that_could_never_fail_passes_only_equal_or_accepted_output(
    history, references, distinct, copies
):
    good = references[:distinct] * copies
    history.add("v1", good, good)
    history.add("same", good)
    assert history.check().passed
    for name in ("junk", "junk again"):
        history.add(name, [" ".join(reversed(text.split())) for text in good])
        assert not history.check().passed
    assert (
        f"too little text to detect any loss ({distinct} distinct segments)"
        in history.check().verdict
    )
    history.accept()
    assert history.check().passed


def test_a_release_in_capitals_fails_on_the_second_metric(history, references):
    history.add("v1", references, references, "weighted-recall")
    history.add("v2", [text.upper() for text in references])
    result = history.check()
    assert [(check.metric, check.failed) for check in result.checks] == [
        ("weighted-recall", False),
        ("chrf", True),
    ]
    assert result.verdict.startswith("v2 fails: it is worse than v1 on the second metric chrf")
    assert history.check(tolerance={"chrf": 100}).passed


def test_a_metric_that_was_not_named_fails_a_version_only_beyond_its_margin(history, references):
    history.add("v1", references, references, "weighted-recall")
    slightly = [text.capitalize() if row % 2 else text for row, text in enumerate(references)]
    history.add("v2", slightly)
    assert 0 < 100 - history.log(metrics="chrf").versions[1].scores["chrf"] < 1
    assert history.check().passed
    assert not history.check(metrics="chrf").passed
    assert not history.check(tolerance={"chrf": 0}).passed


@pytest.mark.parametrize("docs", [None, [str(row // 8) for row in ROWS]])
def test_a_gross_loss_in_one_stretch_fails_though_the_rest_changes_too(tracked, docs):
    old, new = np.random.default_rng(0).integers(1, 4, size=(2, 120))
    result = tracked(old, np.where((ROWS >= 50) & (ROWS < 66), 12, new), docs=docs).check()
    assert failures(result) == [("stretch", "51 to 66", "v1")]
    assert "in segments 51 to 66" in result.verdict


def test_one_runaway_segment_neither_fails_a_version_nor_hides_a_stretch(
    history, output, references
):
    runaway = [*output(2)[:-1], "and so on " * 500]
    history.add("v1", output(2), references)
    history.add("v2", runaway)
    assert history.check(qa=False).passed
    history.add("v3", output(12)[:10] + runaway[10:])
    assert not history.check(against="v1", qa=False).passed


@pytest.mark.slow
def test_junk_in_one_stretch_of_real_output_fails(data, history):
    engines = data / "systems/wmt24-en-de/test"
    history.add("old", engines / "GPT-4.txt", engines / "reference.de")
    new, sources = read_lines(engines / "Claude-3.5.txt"), read_lines(engines / "source.en")
    history.add("sound", new)
    history.add("broken", new[:200] + sources[200:230] + new[230:])
    assert history.check("sound", qa=False).passed
    assert [kind for kind, *_ in failures(history.check("broken", against="old"))] == ["stretch"]


def test_tolerance(tracked):
    history = tracked(2, 3, metrics=["edit-cost", "bleu"])  # edit cost rises by 5/12
    assert not history.check(tolerance={"edit-cost": 0.4, "bleu": 50}).passed
    assert not history.check(tolerance={"edit-cost": 0.42}).passed
    assert history.check(tolerance={"edit-cost": 0.42, "bleu": 50}).passed
    assert history.check(tolerance=50).passed


def test_each_baseline(tracked):
    history = tracked(3, 1, 5, 3)
    history.accept("v3")
    assert history.check().passed
    assert (
        failures(history.check(against="best"))
        == failures(history.check(against="v2"))
        == [("overall", None, "v2")]
    )
    history.pin("v2")
    assert (history.check().against, history.check().passed) == ("pinned", False)
    assert history.check(against="previous").passed
    assert history.check("v2").checks[0].baseline == "v1"
    history.pin(None)
    assert history.check().passed


@pytest.mark.parametrize(("harmed", "outcome"), [(5, "unclear"), (6, "worse")])
def test_the_gate_needs_as_much_evidence_as_diff(tracked, harmed, outcome):
    history = tracked(3, 3 + np.isin(ROWS, 20 * np.arange(harmed)))
    assert history.diff("v1", "v2").comparisons[0].outcome == outcome
    assert history.check().passed == (outcome == "unclear")


def test_the_best_of_many_needs_more_evidence(tracked):
    history = tracked(5, 5, 5, 3, 3 + (ROWS % 20 == 0))  # p = 1 / 2**6
    assert not history.check(against="v4").passed
    assert history.check(against="best").passed


@pytest.mark.parametrize(("kind", "option"), [("domain", "domains"), ("document", "docs")])
def test_a_loss_in_one_group_is_found_though_the_average_gains(tracked, kind, option):
    result = tracked(3, np.where(ROWS < 20, 5, 2), **{option: DOMAINS}).check()
    assert failures(result) == [(kind, "legal", "v1")]
    assert f"in {kind} legal" in result.verdict


def test_a_strict_level_among_many_groups_can_still_fail(tracked):
    history = tracked(3, np.where(ROWS < 20, 5, 2), docs=[str(row // 20) for row in ROWS])
    assert failures(history.check(alpha=0.001)) == [("document", "0", "v1")]


def test_small_groups_are_named_as_untested(tracked, caplog):
    result = tracked(3, 3, docs=["tiny"] * 3 + ["large"] * 117).check()
    assert [check.group for check in result.checks] == [None, "large"]
    assert "1 of 2 documents have under 10 segments" in caplog.text


def test_drift_is_found_where_no_step_is_and_a_pin_accepts_it(tracked, output):
    history = tracked(*(2 + (3 * step > ROWS) for step in range(6)))
    assert all(history.check(f"v{n}", against=f"v{n - 1}").passed for n in range(2, 7))
    assert failures(history.check()) == [("drift", None, "v1")]
    history.add("v7", output(2 + (ROWS < 15)))
    assert not history.check().passed
    history.pin("v5")
    assert history.check(against="previous").passed


def test_losses_within_the_tolerance_add_up_to_drift(tracked):
    assert failures(tracked(2, 3, 4).check(tolerance=0.5)) == [("drift", None, "v1")]


def test_a_step_that_already_failed_is_not_drift(tracked):
    assert tracked(2, 6, 5, 5).check(against="previous").passed


@pytest.mark.parametrize(
    ("bad", "options"), [(4, {}), (np.where(ROWS < 20, 5, 1), {"domains": DOMAINS})]
)
def test_adding_the_same_bad_output_again_fails_again(tracked, bad, options):
    result = tracked(2, bad, bad, bad, **options).check()
    assert (result.passed, result.against, result.checks[0].baseline) == (
        False,
        "last-passed",
        "v1",
    )
    assert "`mttune track accept v3`" in result.verdict


def test_a_fix_after_a_failure_passes_and_is_the_next_baseline(tracked):
    history = tracked(2, 4, 2, 2)
    assert history.check("v3").passed
    assert (history.check().against, history.check().checks[0].baseline) == ("previous", "v3")


def test_a_team_can_accept_a_loss_and_the_gate_moves_on_from_it(tracked, output, cli):
    history = tracked(2, 4, 4)
    assert history.check(tolerance=1).passed
    assert cli("track", "accept", "v2").code == 0
    assert history.check().passed
    assert "v2 (accepted)" in cli("track", "log").out
    history.add("v4", output(5))
    assert failures(history.check()) == [("overall", None, "v3")]
    history.accept("v2", undo=True)
    assert not history.check("v3").passed


def test_a_loss_that_the_first_release_let_through_stays_accepted(tracked):
    history = tracked(2, 4, 4)
    with closing(sqlite3.connect(history.path)) as database:
        database.execute("DROP TABLE standing")
    assert history.check().passed


def test_too_few_documents_still_fail_a_loss_and_say_so(tracked):
    result = tracked(2, 4, docs=[str(row // 40) for row in ROWS]).check()
    assert (result.checks[0].failed, result.checks[0].unit) == (True, "block")
    assert "too few documents" in result.verdict


def test_empty_output_is_named_even_in_a_first_version(history, references):
    history.add("v1", [""] * 120, references)
    assert history.check().caveats == ["The output of v1 is all empty."]


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("scorer.py", f"external:command={sys.executable} scorer.py"),
        ("scorer", f"external:command={sys.executable} scorer"),
        ("scorer.py", f"external:command={sys.executable} -m scorer"),
        ("scorer_of_gate.py", "external:function=scorer_of_gate:score"),
    ],
)
def test_an_edited_metric_script_scores_every_version_again(
    history, write, monkeypatch, name, spec
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    code = "#!python\nimport sys\ndef score(texts, *_): return [{}] * len(texts)\n"
    code += "if __name__ == '__main__': print(*score(sys.stdin.readlines()), sep='\\n')"
    write(name, code.format(70))
    history.add("v1", ["a"] * 20, ["a"] * 20, spec)
    before = history.log().signatures
    write(name, code.format(0.7))
    history.add("v2", ["b"] * 20)
    assert history.log().signatures != before
    assert [version.scores["external"] for version in history.log().versions] == pytest.approx(
        [0.7, 0.7]
    )


def test_flip_flops_warn_unless_asked_to_fail(tracked):
    fixed = np.where(ROWS == 7, 0, 3)
    history = tracked(3, fixed, fixed, 3)
    result = history.check()
    (found,) = result.flip_flops
    assert (found.segment, found.before.version, found.fixed.version, found.broken.version) == (
        8,
        "v1",
        "v3",
        "v4",
    )
    assert result.passed
    assert (
        history.check(fail_on_flip_flops=True).verdict
        == "v4 fails: 1 segment that had been fixed broke again."
    )
    assert history.check("v3", fail_on_flip_flops=True).passed


def test_rolling_back_a_version_that_fell_below_the_pin_is_no_flip_flop(tracked):
    history = tracked(3, np.where(ROWS == 7, 0, 6), 3, np.where(ROWS == 9, 0, 3), 3)
    history.pin("v1")
    assert history.check("v3").flip_flops == []
    assert [each.segment for each in history.check("v5").flip_flops] == [10]


@pytest.mark.parametrize(
    ("errors", "last_wording", "is_flip_flop"),
    [
        ((5, 4, 5), "x", True),  # the old text is back
        ((1, 0, 1), "y", True),  # it had become the reference
        ((9, 1, 8), "y", True),  # both moves are large
        ((5, 4, 5), "y", False),  # wobble
        ((0, 0, 9), "x", False),  # broken for the first time
        ((9, 1, 1), "y", False),  # still fixed
    ],
)
def test_what_counts_as_a_flip_flop(
    history, output, references, errors, last_wording, is_flip_flop
):
    for n, (count, wording) in enumerate(zip(errors, ["x", "x", last_wording], strict=True)):
        history.add(
            f"v{n}", output(count, wording)[:1] + output(ROWS % 9)[1:], references, commit="c0ffee"
        )
    assert [each.segment for each in history.check().flip_flops] == [1] * is_flip_flop


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "pinned"}, "no pinned version"),
        ({"against": "previus"}, "did you mean 'previous'"),
        ({"version": "v9"}, "unknown version 'v9'"),
        ({"tolerance": -1}, "at least 0"),
        ({"tolerance": float("nan")}, "must be a number"),
        ({"tolerance": {"bleu": 1}}, "unknown metric in the tolerance 'bleu'"),
        ({"alpha": 0}, "alpha must be at least"),
    ],
)
def test_bad_options(tracked, options, message):
    with pytest.raises(InputError, match=message):
        tracked(1, 2).check(**options)


def test_a_missing_history_is_an_error_and_is_not_created(tmp_path):
    with pytest.raises(InputError, match="there is no history here"):
        History(tmp_path / "typo.db").check()
    assert not list(tmp_path.iterdir())

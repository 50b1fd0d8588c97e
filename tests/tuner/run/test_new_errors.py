"""A run reports the QA errors that it adds on held-out text, and a clear rise rejects it."""

import json
import time
import tomllib
from itertools import product
from types import SimpleNamespace

import pytest

import mttune
from mttune.cli.run_summary import print_summary
from mttune.tuner.run.result import load_result

NOUNS = {
    "file": "Datei",
    "page": "Seite",
    "list": "Liste",
    "table": "Tabelle",
    "message": "Nachricht",
    "invoice": "Rechnung",
    "card": "Karte",
    "group": "Gruppe",
    "task": "Aufgabe",
    "note": "Notiz",
}
VERBS = {"opened": "geöffnet", "deleted": "gelöscht", "saved": "gespeichert", "moved": "verschoben"}
REFERENCE_OF = {
    f"{{user}} {verb} the {noun} in room {room}.": (
        f"{{user}} hat die {NOUNS[noun]} in Raum {room} {VERBS[verb]}."
    )
    for room, noun, verb in product(range(20, 30), NOUNS, VERBS)
}
SOURCES = list(REFERENCE_OF)
TUNE = SOURCES[:100]
TEST = SOURCES[100:]


def clumsy(source):
    return REFERENCE_OF[source].replace("hat die", "hatte eine")


def translate(source, style, broken):
    """The styles rise in quality, but "fluent" loses the placeholder of the `broken` sources."""
    reference = REFERENCE_OF[source]
    if style == "clumsy":
        return clumsy(source)
    if style == "plain":
        return reference.replace("hat die", "hat eine")
    return reference.replace("{user}", "Er") if source in broken else reference


def tune(
    folder, system, styles=("clumsy", "fluent"), guards=None, test=TEST, tables=None, **options
):
    texts = {"sources": TUNE, "references": [REFERENCE_OF[source] for source in TUNE]}
    if test:
        texts["test_sources"] = test
        texts["test_references"] = [REFERENCE_OF[source] for source in test]
    config = {"lang": "de", "guards": guards or {}} | (tables or {})
    params = {"style": list(styles)}
    return mttune.tune(config, folder, system=system, params=params, **texts, **options)


def breaking(broken):
    broken = frozenset(broken)
    return lambda sources, style: [translate(source, style, broken) for source in sources]


def deployed(result):
    return tomllib.loads((result.folder / "best.toml").read_text())["params"]["style"]


@pytest.fixture(scope="module")
def rejected(tmp_path_factory):
    """A setting that gains much on average, and breaks 1% of the test set."""
    return tune(tmp_path_factory.mktemp("rejected"), breaking(TEST[4::100]))


def test_a_gain_that_breaks_one_segment_in_a_hundred_is_rejected(rejected):
    assert rejected.test.interval[1] < 0
    assert (rejected.improved, deployed(rejected)) == (False, "clumsy")
    assert "QA errors clearly rise (3 distinct segments gained one, and 0 lost" in rejected.verdict
    assert "3 new errors (3 markup) in held-out segments 5, 105 and 205" in rejected.verdict

    stored = json.loads((rejected.folder / "result.json").read_text())["new_errors"]
    assert (stored["new"], stored["fixed"], stored["rejects"]) == ({"markup": 3}, {}, True)
    first = stored["violations"][0]
    assert (first["segment"], first["source"], first["start"]) == (5, TEST[4], clumsy(TEST[4]))
    assert first["output"].startswith("Er hat")
    assert load_result(rejected.folder) == rejected


def test_the_terminal_lists_the_new_errors(rejected, capsys):
    print_summary(rejected)
    lines = capsys.readouterr().out.splitlines()
    assert ["markup", "3", "0"] in [line.split() for line in lines]
    assert any(line.startswith("segment 105: error [markup]") for line in lines)


@pytest.mark.slow
def test_the_page_lists_the_new_errors_as_text(tmp_path):
    def system(sources, style):
        texts = breaking(TEST[:3])(sources, style)
        return [text.replace("Er hat", "<img src=x> hat") for text in texts]

    page = mttune.write_report(tune(tmp_path, system).folder).read_text()
    assert "That is a clear rise, so the result is rejected." in page
    assert "Segment 3, markup" in page
    assert "&lt;img src=x&gt; hat" in page
    assert "<img src=x>" not in page


def test_a_stray_error_is_named_but_rejects_nothing(tmp_path):
    result = tune(tmp_path, breaking(TEST[6:7]), test=TEST[:40])
    assert (result.significant, deployed(result)) == (True, "fluent")
    assert result.caveats == [
        "The QA checks find 1 new error (1 markup) in held-out segment 7, and none fixed."
    ]


def test_new_errors_are_no_rise_where_more_are_fixed(tmp_path):
    def system(sources, style):
        texts = breaking(TEST[:4])(sources, style)
        if style == "clumsy":
            return [text.replace("Raum 23", "Raum 32") for text in texts]
        return texts

    result = tune(tmp_path, system, test=TEST[:40])
    assert (result.new_errors.new, result.new_errors.fixed) == ({"markup": 4}, {"number": 20})
    assert (deployed(result), result.caveats) == ("fluent", [])
    assert "and 20 fixed" in result.verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guards", "winner"),
    [
        ({"new_errors": False}, "fluent"),
        ({"defaults": False}, "fluent"),
        ({"defaults": False, "new_errors": True}, "clumsy"),
    ],
)
def test_the_constraint_can_be_switched_on_a_finished_run(tmp_path, guards, winner):
    system = breaking(TEST[:3])
    assert deployed(tune(tmp_path, system)) == "clumsy"
    result = tune(tmp_path, system, guards=guards)
    assert (deployed(result), result.decoded_segments) == (winner, 0)
    assert result.new_errors.is_clear_rise
    assert result.new_errors.rejects == (winner == "clumsy")
    assert "3 new errors" in result.verdict


def test_the_search_passes_over_a_breaking_setting_for_the_runner_up(tmp_path):
    styles = ["clumsy", "fluent", "plain"]
    system = breaking(SOURCES[::20])
    result = tune(tmp_path, system, styles, test=TEST[:60])
    assert (deployed(result), result.new_errors.new) == ("plain", {})
    assert "the best score was ruled out, since QA errors clearly rise" in result.verdict

    chosen = tune(tmp_path, system, styles, test=TEST[:60], choose=1)
    assert (chosen.params, deployed(chosen)) == ({"style": "fluent"}, "clumsy")


@pytest.mark.slow
def test_without_a_test_set_the_held_out_tuning_text_rejects(tmp_path):
    result = tune(tmp_path, breaking(TUNE[::25]), test=None)
    assert (result.held_out.basis, deployed(result)) == ("cross-validation", "clumsy")
    assert [error.segment for error in result.new_errors.violations] == [1, 26, 51, 76]


@pytest.mark.slow
def test_test_segments_that_were_tuned_on_do_not_count(tmp_path):
    result = tune(tmp_path, breaking([*TUNE[:3], TEST[0]]), test=TUNE[:3] + TEST[:40])
    assert [error.segment for error in result.new_errors.violations] == [4]
    assert deployed(result) == "fluent"


@pytest.mark.slow
def test_the_fastest_setting_is_rejected_for_its_errors(tmp_path, monkeypatch):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.seconds)

    def system(sources, style):
        clock.seconds += len(sources) * (0.01 if style == "slow" else 0.001)
        broken = TEST[:3] if style == "quick" else []
        return [translate(source, style, broken) for source in sources]

    options = {"styles": ["slow", "quick"], "choose": "fastest", "margin": 0.5}
    result = tune(tmp_path, system, **options)
    assert (result.params, deployed(result)) == ({"style": "quick"}, "slow")
    assert deployed(tune(tmp_path, system, guards={"new_errors": False}, **options)) == "quick"


@pytest.mark.slow
def test_weights_are_rejected_on_tokenised_lists_that_have_only_references(tmp_path, write):
    def lists(part, sources, broken):
        references = []
        candidates = []
        for source in sources:
            reference = REFERENCE_OF[source].replace("{user}", "er").replace(".", " .").lower()
            better = reference.replace("raum 2", "raum 7") if source in broken else reference
            worse = reference.replace("hat die", "hatte eine")
            references.append(reference)
            candidates.append([(worse, [0, 1], 1.0), (better, [1, 0], 0.5)])
        nbest = mttune.NBest.from_lists(["good", "bad"], candidates)
        return {
            "nbest": write(f"{part}.nbest", nbest.lines()),
            "references": write(f"{part}.ref", references),
        }

    config = {"tune": lists("tune", TUNE, []), "test": lists("test", TEST, TEST[:5])}
    config["system"] = {"start": write("start.ini", "[weight]\ngood= 0.5\nbad= 1\n")}
    result = mttune.tune(config, tmp_path / "run")
    assert result.test.delta < 0
    assert result.new_errors.new == {"number": 5}
    assert result.deployed_params == result.start_params != result.params


@pytest.mark.slow
def test_forced_terms_are_checked_but_hide_no_new_errors(tmp_path, write):
    def system(sources, style):
        texts = breaking(TEST[:3])(sources, style)
        texts = [text.replace("die Karte in Raum 29", "die Post in Raum 29") for text in texts]
        return [text.replace("Liste", "Aufstellung") for text in texts]

    # The forced term puts every list right whatever the verdict, so they do not count as fixed.
    terms = write("terms.csv", "source,target,replaces\nlist,Liste,Aufstellung\ncard,Karte,Card\n")
    result = tune(tmp_path / "run", system, tables={"corrections": {"force": [str(terms)]}})
    assert (result.new_errors.new, result.new_errors.fixed) == ({"term": 4, "markup": 3}, {})
    assert deployed(result) == "clumsy"


@pytest.mark.slow
def test_adapt_rejects_a_choice_among_engines_that_changes_numbers(tmp_path):
    def engines(sources):
        """Each is right where the other is clumsy. The second changes a number in the test set."""
        first = []
        second = []
        for source in sources:
            is_first_right = "opened" in source or "deleted" in source or "page" in source
            right = REFERENCE_OF[source]
            first.append(right if is_first_right else clumsy(source))
            second.append(clumsy(source) if is_first_right else right.replace("Raum 29", "Raum 92"))
        return {"first": first, "second": second}

    def adapt(**options):
        for prefix, sources in {"": TUNE, "test_": TEST}.items():
            options[f"{prefix}sources"] = sources
            options[f"{prefix}mt"] = engines(sources)
            options[f"{prefix}references"] = [REFERENCE_OF[source] for source in sources]
        return mttune.adapt(output=tmp_path, lang="de", **options)

    def applied():
        return mttune.apply(tmp_path, sources=TEST[-1:], mt=engines(TEST[-1:])).translations

    result = adapt()
    assert result.test.delta < 0
    assert (list(result.new_errors.new), result.is_rejected) == (["number"], True)
    assert applied() == [clumsy(TEST[-1])]
    assert "added errors on unseen text" in mttune.write_report(tmp_path).read_text()

    assert adapt(default_guards=False).significant
    assert "Raum 92" in applied()[0]

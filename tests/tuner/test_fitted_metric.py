"""Tuning for a fitted metric: what the run says about it, and the language of a [fit] table."""

import json
import tomllib

import pytest

import mttune
from mttune.tuner.run.result import load_result

pytestmark = pytest.mark.slow

# Model-written sentences, each with a gap for a number.
SENTENCES = {
    "de": "bitte schließen sie die tür und drücken sie dann die taste {} auf der rechten seite",
    "es": "por favor cierre la puerta y luego pulse el botón {} en el lado derecho",
    "ru": "пожалуйста закройте дверь и затем нажмите кнопку {} на правой стороне",
}


def rated(write, lang, label=None, name="scores.tsv"):
    """Write judgments whose scores follow how much of the sentence is there."""
    lines = ["hyp\tref\tscore" + "\tlp" * bool(label)]
    for n in range(40):
        words = SENTENCES[lang].format(n).split()
        cells = [" ".join(words[: 4 + n % 7]), " ".join(words), str(n % 7 + n % 3 / 10)]
        if label:
            cells.append(label[n % len(label)])
        lines.append("\t".join(cells))
    return write(name, lines)


@pytest.fixture
def tune(write, tmp_path):
    """Tune Spanish n-best lists, with these keys in the config."""
    references = [SENTENCES["es"].format(n) for n in range(40)]
    lines = []
    for n, text in enumerate(references):
        lines += [
            f"{n} ||| {text[:30]} ||| lm= -1 tm= -3 ||| -2",
            f"{n} ||| {text} ||| lm= -4 tm= -1 ||| -2.5",
        ]
    data = {"nbest": write("nbest", lines), "references": write("ref", references)}

    def run(**keys):
        return mttune.tune({"lang": "es", **keys}, tmp_path / "run", trials=3, **data)

    return run


def fit_table(judgments, metric="chrf", **options):
    options = {"trials": 2, "params": ["beta" if metric == "chrf" else "alpha"], **options}
    return {"judgments": str(judgments), "metrics": [metric], "options": options}


def test_a_fit_without_a_gain_is_explained_in_the_verdict_and_on_the_page(tune, write):
    result = tune(fit=fit_table(rated(write, "es"), params={"beta": [2, 2]}))
    held_out = tomllib.loads((result.folder / "fitted.toml").read_text())["fitted_on"]["held_out"]
    (result.folder / "fitted.toml").unlink()
    page = mttune.write_report(result.folder).read_text("utf-8")
    for text in (result.verdict, page):
        assert "fitted.toml is chrf, unchanged" in text
        assert f"agrees strongly with people: {held_out['start']:.2f} (Pearson" in text
    assert load_result(result.folder).metric_fit == result.metric_fit
    assert result.verdict.endswith(" ".join(result.caveats))


def test_a_fitted_file_or_result_brings_its_record(tune, write, tmp_path):
    fit = mttune.fit(rated(write, "es"), ["chrf", "bleu"], tmp_path / "mine.toml", trials=2)
    for metric in (fit, str(tmp_path / "mine.toml")):
        result = tune(metric=metric)
        assert "mine.toml is a blend of chrf and bleu" in result.verdict
        assert result.metric_fit.judgments == "scores.tsv"
        assert not any("measured" in caveat for caveat in result.caveats)


def test_a_metric_that_was_not_fitted_has_no_record(tune):
    result = tune(metric="chrf")
    assert result.metric_fit is None and "people" not in result.verdict


def test_a_file_that_was_edited_after_its_fit_gets_a_caveat(tune, write, tmp_path):
    path = tmp_path / "mine.toml"
    mttune.fit(rated(write, "es"), "chrf", path, trials=2)
    edited = path.read_text().replace("char_order = 6", "char_order = 2")
    path.write_text(edited.replace("[fitted_on]\n", "[fitted_on]\nday = 2020-01-01\n"))
    assert "settings have changed since" in tune(metric=str(path)).caveats[-1]


@pytest.mark.parametrize(
    ("lang", "label", "caveat"),
    [("de", ["en-de"], "on German, not on Spanish"), ("ru", None, "Cyrillic script, not on")],
)
def test_a_metric_from_another_language_gets_a_caveat(tune, write, lang, label, caveat):
    fit = mttune.fit(rated(write, lang, label), "chrf", trials=2)
    assert caveat in tune(metric=fit).caveats[-1]


def test_other_commands_give_a_notice_of_another_language(write, caplog):
    fit = mttune.fit(rated(write, "de"), ["chrf", "bleu"], trials=2, lang="de")
    mttune.score(["a"], ["a"], fit, lang="de-AT")
    assert "ratings of de" not in caplog.text
    mttune.score(["a"], ["a"], fit, lang="es")
    assert "ratings of de" in caplog.text


@pytest.mark.parametrize(
    ("lang", "label", "options", "read_as"),
    [
        ("es", None, {}, "es"),
        ("es", ["en-es", "de-es"], {}, "es"),
        ("de", ["en-de"], {}, "de"),
        ("de", None, {"lang": "de"}, "de"),
        ("de", ["en-de", "en-es"], {}, "unknown"),
        ("es", ["es-de"], {"lang": "es"}, "es"),  # the text shows that the label is wrong
    ],
)
def test_judgments_are_fitted_in_their_own_language(tune, write, lang, label, options, read_as):
    result = tune(fit=fit_table(rated(write, lang, label), "atec", **options))
    stored = tomllib.loads((result.folder / "fitted.toml").read_text())
    assert stored["settings"]["language"] == read_as
    assert ("on German, not on Spanish" in result.verdict) == (read_as == "de")


@pytest.mark.parametrize(
    ("lang", "label", "options", "message"),
    [
        ("de", None, {}, "looks like another language"),
        ("ru", None, {}, "looks like another language"),
        ("de", ["en-es"], {}, "looks like another language"),
        ("es", ["en-pt"], {}, "labelled pt, but the target language is es"),
        ("de", ["en-de"], {"lang": "es"}, "labelled de, but options.lang is es"),
    ],
)
def test_judgments_in_a_doubtful_language_are_refused(tune, write, lang, label, options, message):
    with pytest.raises(mttune.InputError, match=message):
        tune(fit=fit_table(rated(write, lang, label), **options))


def test_an_appraise_export_of_another_language_is_not_filtered_away(tune, write):
    rows = [f"rater,engine,{n + 1},TGT,eng,deu,{10 * (n % 7)}" for n in range(40)]
    references = [SENTENCES["de"].format(n) for n in range(40)]
    hypotheses = [" ".join(text.split()[: 4 + n % 7]) for n, text in enumerate(references)]
    texts = {"hypotheses": write("engine.txt", hypotheses), "references": write("de", references)}
    table = fit_table(write("export.csv", rows), **{key: str(path) for key, path in texts.items()})
    assert tune(fit=table).metric_fit.lang == "de"


@pytest.mark.parametrize(("label", "lang"), [(["en-de"], "de"), (None, None)])
def test_test_judgments_keep_their_own_language(write, label, lang):
    test = rated(write, "de", label, "test.tsv")
    assert mttune.fit(rated(write, "es"), "chrf", test=test, lang="es", trials=2).lang == lang


def test_a_run_that_fitted_foreign_judgments_as_its_own_language_resumes(tune, write, monkeypatch):
    table = fit_table(rated(write, "de"), "atec")
    with monkeypatch.context() as as_in_release_0_3:
        as_in_release_0_3.setattr(
            "mttune.tuner.fit_language.language_of_judgments", lambda *_: "es"
        )
        first = tune(fit=table)
    inputs = json.loads((first.folder / "run.json").read_text())["inputs"]
    assert inputs["[fit] table"][1]["lang"] == "es"
    assert tune(fit=table).signature == first.signature


def test_real_german_ratings_are_told_from_spanish_with_and_without_their_label(tune, write, data):
    header, *rows = (data / "judgments/wmt23-mqm-en-de.tsv").read_text("utf-8").splitlines()
    unlabelled = write("plain.tsv", [header.replace("pair", "other"), *rows[:180]])
    with pytest.raises(mttune.InputError, match="looks like another language"):
        tune(fit=fit_table(unlabelled))
    # The refusal leaves the run folder usable.
    assert tune(fit=fit_table(write("mqm.tsv", [header, *rows[:180]]))).metric_fit.lang == "de"

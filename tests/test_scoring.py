"""`score` and the rest as they are called from a notebook, and the reading that sacreBLEU has."""

import csv
import importlib.util
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
import sacrebleu

import mttune
from mttune import InputError
from mttune.corpus import tokens

FRAME = pd.DataFrame(
    {"src": ["s 1", "s 2", "s 3"], "mt": ["a b", "c d", "e f"], "pe": ["a b", "c x", "y z"]}
)


def segments(*arguments, **options):
    return mttune.score(*arguments, **options).systems[0].scores[0].segments


@pytest.mark.parametrize(
    "arguments",
    [
        (FRAME,),
        (FRAME, FRAME),
        (FRAME[["mt"]], FRAME[["pe"]]),
        (FRAME.mt, FRAME.pe),
        (FRAME.mt.to_numpy(), FRAME.pe.to_numpy()),
        (FRAME.mt, [FRAME.pe, FRAME.pe]),
        (FRAME.to_dict("records"),),
        (FRAME[["mt"]].set_axis([0], axis=1), FRAME[["pe"]].set_axis(["x"], axis=1)),
    ],
)
def test_frames_series_and_records(arguments):
    assert segments(*arguments) == [0, 2.5, 5]


def test_each_column_of_outputs_is_a_system():
    result = mttune.score(FRAME[["mt", "pe"]].set_axis(["old", "new"], axis=1), FRAME.pe)
    assert repr(result) == "<ScoreResult: old: edit-cost 2.5000; new: edit-cost 0.0000>"


def test_a_missing_reference_is_left_out_and_missing_output_is_empty(caplog):
    assert (
        segments(FRAME.mt, FRAME.pe.where([True, False, True]))
        == segments(list(FRAME.mt), ["a b", np.nan, "y z"])
        == [0, 5]
    )
    assert segments(FRAME.mt.where([False, True, True]), FRAME.pe) == [5, 2.5, 5]
    assert "left out 1 untranslated segment" in caplog.text and "taken as empty" in caplog.text


def test_series_in_different_orders_are_not_paired_by_place():
    with pytest.raises(InputError, match="same index in different orders"):
        mttune.score(FRAME.mt[::-1], FRAME.pe)


@pytest.mark.parametrize(
    "function",
    [
        lambda hypotheses, references, sources: [
            h == r for h, r in zip(hypotheses, references, strict=True)
        ],
        lambda hyps, refs: np.array(hyps) == np.array(refs),
        lambda hypothesis, reference: hypothesis == reference,
        lambda hyp, ref, src: hyp.split() == ref.split() and src.startswith("s"),
    ],
)
def test_a_function_is_a_metric(function):
    assert segments(FRAME, None, function) == [1, 0, 0]


@pytest.mark.slow
def test_a_fits_result_is_a_metric(sample, tmp_path):
    fitted = mttune.fit(
        pd.read_csv(sample / "judgments.tsv", sep="\t", skiprows=1), "edit-cost", trials=5
    )
    assert (
        segments(FRAME, None, fitted) == segments(FRAME, None, fitted.fitted_metric) != [0, 2.5, 5]
    )
    assert mttune.History(tmp_path / "db").add("v", FRAME, metrics=fitted).scores["edit-cost"] > 0
    assert len(repr(fitted)) < 300


def test_tuning_a_function_on_a_data_frame(tmp_path):
    def system(sources, words):
        return [" ".join(source.upper().split()[:words]) for source in sources]

    frame = pd.DataFrame({"source": [f"a b c {n}" for n in range(30)], "post-edit": ["A B"] * 30})
    result = mttune.tune(None, tmp_path, system=system, params={"words": [4, 2]}, references=frame)
    assert (result.params, result.significant, len(repr(result)) < 300) == (
        {"words": 2},
        True,
        True,
    )
    config = {
        "system": system,
        "params": {"words": [4, 2]},
        "tune": {"source": list(frame.source), "references": frame["post-edit"]},
    }
    assert mttune.tune(config, tmp_path).decoded_segments == 0
    assert (
        mttune.translate(
            {"system": system, "params": {"words": 4}}, frame.source, result.params
        ).translations
        == ["A B"] * 30
    )
    with pytest.raises(InputError, match="different system"):
        mttune.tune(config | {"system": lambda sources, words: sources}, tmp_path)


def test_one_spreadsheet_is_enough_for_tune_compare_and_track(cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        "job.csv",
        [
            "Source,Old MT,DeepL,PE",
            *(f"a b c {n},x {n},a b {n},{'a b' * (n != 3)}" for n in range(31)),
        ],
    )
    write("cut_words.py", "def cut(sources, n): return [' '.join(s.split()[:n]) for s in sources]")
    write("c.toml", '[system]\nkind = "python"\nfunction = "cut_words:cut"\n[params]\nn = [4, 2]')
    tuned = cli("tune", "c.toml", "-r", "job.csv", "-o", "run", "--json").json
    assert (tuned["held_out"]["basis"], tuned["held_out"]["segments"], tuned["params"]) == (
        "cross-validation",
        30,
        {"n": 2},
    )
    assert (
        cli("compare", "job.csv#Old MT", "job.csv#DeepL", "--json").json["comparisons"][0][
            "outcome"
        ]
        == "better"
    )
    assert (
        cli("track", "add", "v1", "job.csv#DeepL").code
        == cli("track", "add", "v2", "run").code
        == 0
    )
    assert cli("track", "add", "v3", "job.csv#Old MT").code == 0
    assert [cli("track", "check", version).code for version in ("v2", "v3")] == [0, 1]
    assert "is data, not a config" in cli("tune", "job.csv").err


@pytest.mark.parametrize("name", ["bleu", "chrf", "ter"])
def test_raw_text_is_sacrebleus_reading(write, caplog, name):
    output = [unicodedata.normalize("NFD", "le café est très bon ici"), "a b c d"]
    references = [["le café est très bon ici", "a b c d e f g h i j"], ["le thé est bon", ""]]
    files = write("hyp", output), [write(f"ref{n}", texts) for n, texts in enumerate(references)]
    raw = mttune.score(*files, name, raw_text=True).systems[0].scores[0]
    assert raw.score == pytest.approx(
        getattr(sacrebleu, f"corpus_{name}")(output, references).score
    )
    assert "|text:raw|" in raw.signature and not caplog.text
    assert mttune.score(*files, name).systems[0].scores[0].score != pytest.approx(raw.score)
    assert "Unicode normalisation changed 1 text" in caplog.text


def test_raw_text_on_real_hindi(data):
    header, *rows = (
        line.split("\t")
        for line in (data / "judgments/en-hi-mqm.tsv").read_text().rstrip("\n").split("\n")
    )
    output, references = ([row[header.index(name)] for row in rows] for name in ("hyp", "ref"))
    ours = (
        mttune.score(data / "judgments/en-hi-mqm.tsv", metrics="bleu", raw_text=True)
        .systems[0]
        .scores[0]
        .score
    )
    assert ours == pytest.approx(sacrebleu.corpus_bleu(output, [references]).score)


JAPANESE = ["今日は良い天気ですね。"], ["今日はとても良い天気です。"]


def test_japanese_bleu_uses_mecab():
    pytest.importorskip("MeCab")
    theirs = sacrebleu.BLEU(trg_lang="ja").corpus_score(JAPANESE[0], [JAPANESE[1]]).score
    assert mttune.score(*JAPANESE, "bleu", lang="ja").systems[0].scores[0].score == pytest.approx(
        theirs
    )


def test_without_mecab_it_says_so(monkeypatch, caplog):
    monkeypatch.setattr(
        tokens,
        "find_spec",
        lambda name: None if "ecab" in name.lower() else importlib.util.find_spec(name),
    )
    assert (
        "tokenize:char" in mttune.score(*JAPANESE, "bleu", lang="ja").systems[0].scores[0].signature
    )
    assert "pip install 'sacrebleu[ja]'" in caplog.text
    with pytest.raises(InputError, match=r"sacrebleu\[ko\]"):
        mttune.score(*JAPANESE, "bleu:tokenize=ko-mecab")


def test_sentencepiece_is_used_where_its_model_is_installed(sample, tmp_path, monkeypatch):
    sentencepiece = pytest.importorskip("sentencepiece")
    monkeypatch.setattr("sacrebleu.tokenizers.tokenizer_spm.SACREBLEU_DIR", str(tmp_path))
    output, references = ["press the red buttons"], ["press the red button"]
    with pytest.raises(InputError, match="is not installed: run sacrebleu once"):
        mttune.score(output, references, "bleu:tokenize=flores101")
    (tmp_path / "models").mkdir()
    prefix = tmp_path / "models/sacrebleu_tokenizer_spm"
    sentencepiece.SentencePieceTrainer.train(
        input=sample / "lm.txt", model_prefix=prefix, vocab_size=80, minloglevel=2
    )
    theirs = sacrebleu.corpus_bleu(output, [references], tokenize="flores101").score
    assert mttune.score(output, references, "bleu:tokenize=flores101").systems[0].scores[
        0
    ].score == pytest.approx(theirs)


def test_the_interval_is_as_wide_as_sacrebleus(sample):
    references = (sample / "lm.txt").read_text().splitlines()
    output = [" ".join(text.split()[n % 4 :]) for n, text in enumerate(references)]
    theirs = sacrebleu.CHRF().corpus_score(output, [references], n_bootstrap=1000)
    result = mttune.score(output, references, "chrf", confidence=True, independent_segments=True)
    low, high = result.systems[0].scores[0].interval
    assert (high - low) / 2 == pytest.approx(theirs._ci, rel=0.15)


def test_segment_scores_as_csv_keep_their_lines_and_run_no_formula(cli, write):
    path = write("a.csv", ["mt,pe", "x,", "=1+1,two"])
    [row] = csv.DictReader(io.StringIO(cli("score", path, "--segments", "--format", "csv").out))
    assert (row["segment"], row["line"], row["output"], float(row["edit-cost"])) == (
        "1",
        "3",
        "'=1+1",
        8,
    )

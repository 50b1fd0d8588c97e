"""Runs and histories that were made when the default tokeniser followed only --lang.

The text is model-written.
"""

import json
from itertools import product

import pytest

import mttune
from mttune import InputError
from mttune.corpus.scripts import Script

WHO = ["คุณครู", "นักเรียน", "พ่อของฉัน", "เพื่อนบ้าน", "หมอคนนั้น"]
WHAT = ["อ่านหนังสือ", "กินข้าวผัด", "ซื้อผลไม้", "ฟังเพลง"]
WHERE = ["ที่ตลาด", "ที่โรงเรียน", "ในสวน"]
REFERENCES = ["".join(parts) for parts in product(WHO, WHAT, WHERE)]
RAW = [text.replace("ที่", "ณ") for text in REFERENCES]
SOURCES = [f"sentence {number}" for number in range(len(REFERENCES))]
OLD_LENGTH_RATIO = "length_ratio|tokenize:words|lowercase:false|rev:1"


def truncating(sources, cut):
    texts = [REFERENCES[SOURCES.index(source)] for source in sources]
    return [text[: len(text) - cut] for text in texts]


def tuned(folder, metric, trials, objectives=(), **tables):
    params = {"cut": {"start": 3, "low": 0, "high": 9}}
    config = {"params": params, "search": {"objectives": list(objectives)}, **tables}
    texts = {"sources": SOURCES, "references": REFERENCES}
    return mttune.tune(config, folder, system=truncating, metric=metric, trials=trials, **texts)


@pytest.mark.slow
def test_tune_goes_on_with_the_tokenisers_of_its_trials(tmp_path, caplog):
    # Naming the old defaults stores what release 0.3 stored.
    first = tuned(
        tmp_path / "run", "edit-cost:tokenize=words", 3, [{"name": "bleu", "tokenize": "13a"}]
    )
    resumed = tuned(tmp_path / "run", "edit-cost", 5, ["bleu"])
    assert resumed.signature == first.signature
    assert resumed.trials[:3] == first.trials
    assert len(resumed.trials) == 5
    assert {trial.score for trial in resumed.trials} <= {
        0,
        5,
    }  # a whole sentence is right, or is replaced
    assert "other defaults for bleu and edit-cost" in caplog.text
    assert "|tokenize:char|" in tuned(tmp_path / "new", "edit-cost", 2).signature


@pytest.mark.parametrize(
    ("stored", "given"), [(":tokenize=words", ":tokenize=char"), (":tokenize=none", "")]
)
def test_any_other_change_of_tokeniser_is_refused(tmp_path, stored, given):
    tuned(tmp_path / "run", f"edit-cost{stored}", 2)
    with pytest.raises(InputError, match="different metric"):
        tuned(tmp_path / "run", f"edit-cost{given}", 2)


def test_a_guard_on_length_goes_on_counting_as_it_did(tmp_path):
    guards = {"length_ratio": {"min": 0.5, "max": 1.5}}
    first = tuned(tmp_path / "run", "chrf", 1, guards=guards)
    assert first.trials[0].measures["length_ratio"] < 0.9
    manifest = json.loads((tmp_path / "run/run.json").read_text())
    manifest["inputs"]["guards and objectives"][1]["length_ratio"] = OLD_LENGTH_RATIO
    (tmp_path / "run/run.json").write_text(json.dumps(manifest))

    resumed = tuned(tmp_path / "run", "chrf", 3, guards=guards)
    assert [trial.measures["length_ratio"] for trial in resumed.trials[1:]] == [
        1,
        1,
    ]  # each sentence is one word
    assert OLD_LENGTH_RATIO in (tmp_path / "run/run.json").read_text()


@pytest.mark.slow
def test_adapt_resumes_and_learn_scores_anew_when_its_metric_is_named(tmp_path):
    texts = {"sources": SOURCES, "mt": RAW, "references": REFERENCES}
    first = mttune.adapt(output=tmp_path / "run", metric="edit-cost:tokenize=words", **texts)
    resumed = mttune.adapt(output=tmp_path / "run", **texts)
    assert resumed.signature == first.signature
    assert resumed.trials == first.trials

    fresh = mttune.adapt(output=tmp_path / "new", **texts)
    learned = mttune.learn(tmp_path / "run", metric="edit-cost")
    assert learned.signature == fresh.signature != first.signature
    assert learned.trials[0].score == pytest.approx(fresh.trials[0].score)
    assert learned.trials[0].score < first.trials[0].score / 2


def test_a_history_scores_its_versions_again(tmp_path, monkeypatch):
    history = mttune.History(tmp_path / "history.db")
    outputs = {"good": [text + "นะ" for text in REFERENCES], "junk": ["แมว"] * len(REFERENCES)}
    with monkeypatch.context() as patch:
        patch.setattr("mttune.metrics.tokenised.script_for", lambda corpus, _: Script(corpus.lang))
        for name, output in outputs.items():
            assert history.add(name, output, references=REFERENCES).scores["edit-cost"] == 5
    good, junk = (version.scores["edit-cost"] for version in history.log().versions)
    assert good < 0.1
    assert junk > 4

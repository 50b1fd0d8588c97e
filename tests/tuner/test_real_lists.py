"""The tuner on real decoder output, against what Moses's mert reaches there."""

import numpy as np
import pytest

import mttune


def tune_halves(data, pair, folder, **options):
    lists = data / "nbest" / pair
    config = {
        part: {"nbest": lists / f"{part}.nbest.gz", "references": lists / f"{part}.ref"} for part in ("tune", "test")
    }
    return mttune.tune(config, folder, start=lists / "moses.ini", **options)


@pytest.mark.parametrize(("pair", "untuned", "limit"), [("sv-en", 2.760, 2.745), ("zh-en", 3.368, 3.375)])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_edit_cost_on_the_test_half(data, tmp_path, pair, untuned, limit, seed):
    result = tune_halves(data, pair, tmp_path, metric="edit-cost:tokenize=none", seed=seed)
    assert round(result.test.start, 3) == untuned
    assert result.test.tuned <= limit


def test_bleu_on_the_test_half_matches_moses(data, tmp_path):
    runs = [tune_halves(data, "sv-en", tmp_path / str(n), metric="bleu:tokenize=none", seed=n) for n in (1, 2, 3)]
    assert np.mean([run.test.tuned for run in runs]) >= 22.1


def test_mert_on_the_whole_pool_matches_moses(data, tmp_path):
    pool = data / "nbest/sv-en-pool"
    lists = sorted(pool.glob("*.gz"))
    result = mttune.tune(
        None, tmp_path, nbest=lists, references=pool / "dev.ref", metric="bleu:tokenize=none", optimizer="mert"
    )
    assert result.tune.tuned >= 22.45


@pytest.mark.parametrize("decoder", ["joshua", "old-moses"])
def test_other_dialects_tune(data, tmp_path, decoder):
    folder = data / "nbest/dialects"
    files = {"nbest": folder / f"{decoder}.nbest", "references": sorted(folder.glob(f"{decoder}.ref*"))}
    default, mert = (mttune.tune(None, tmp_path / name, optimizer=name, **files) for name in ("risk", "mert"))
    assert default.tune.tuned <= default.tune.start
    assert mert.tune.oracle <= mert.tune.tuned < mert.tune.start


@pytest.mark.parametrize(
    "metric", ["weighted-recall", "weighted-precision", "weighted-f", "atec", "word-group", "chrf", "ter"]
)
def test_each_metric_improves_its_own_tuning_score(data, tmp_path, metric):
    result = tune_halves(data, "sv-en", tmp_path, metric=metric)
    assert result.tune.tuned > result.tune.start if result.higher_is_better else result.tune.tuned < result.tune.start


def test_am_fm_tunes_without_references(data, tmp_path):
    models, lists = data / "models/sv-en", data / "nbest/sv-en"
    mttune.train_amfm(models / "train.en.gz", tmp_path / "model", sources=models / "train.sv.gz", dimensions=200)
    files = {"nbest": lists / "tune.nbest.gz", "sources": lists / "tune.src"}
    result = mttune.tune(None, tmp_path / "run", metric=f"amfm:model={tmp_path / 'model'}", **files)
    assert result.tune.tuned > result.tune.start


def test_the_loop_lowers_the_cost_of_freshly_decoded_text(data, tmp_path):
    models, lists = data / "models/sv-en", data / "nbest/sv-en"
    config = {part: {"source": lists / f"{part}.src", "references": lists / f"{part}.ref"} for part in ("tune", "test")}
    system = {"kind": "phrase", "table": models / "phrase-table.gz", "lm_text": models / "train.en.gz"}
    result = mttune.tune(config | {"system": system}, tmp_path)
    assert result.test.interval[1] < 0

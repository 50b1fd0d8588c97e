"""The tuner on real decoder output, against what Moses's mert reaches there."""

import numpy as np
import pytest

import mttune
from mttune.corpus.text import read_lines


def tune_halves(data, pair, folder, **options):
    lists = data / "nbest" / pair
    config = {
        part: {"nbest": lists / f"{part}.nbest.gz", "references": lists / f"{part}.ref"}
        for part in ("tune", "test")
    }
    return mttune.tune(config, folder, start=lists / "moses.ini", **options)


@pytest.mark.parametrize(
    ("pair", "untuned", "limit"), [("sv-en", 2.760, 2.745), ("zh-en", 3.368, 3.375)]
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_edit_cost_on_the_test_half(data, tmp_path, pair, untuned, limit, seed):
    result = tune_halves(data, pair, tmp_path, metric="edit-cost:tokenize=none", seed=seed)
    assert round(result.test.start, 3) == untuned
    assert result.test.tuned <= limit


def test_bleu_on_the_test_half_matches_moses(data, tmp_path):
    runs = [
        tune_halves(data, "sv-en", tmp_path / str(n), metric="bleu:tokenize=none", seed=n)
        for n in (1, 2, 3)
    ]
    assert np.mean([run.test.tuned for run in runs]) >= 22.1


def test_mert_on_the_whole_pool_matches_moses(data, tmp_path):
    pool = data / "nbest/sv-en-pool"
    lists = sorted(pool.glob("*.gz"))
    result = mttune.tune(
        None,
        tmp_path,
        nbest=lists,
        references=pool / "dev.ref",
        metric="bleu:tokenize=none",
        optimizer="mert",
    )
    assert result.tune.tuned >= 22.45


@pytest.mark.parametrize("decoder", ["joshua", "old-moses"])
def test_other_dialects_tune(data, tmp_path, decoder):
    folder = data / "nbest/dialects"
    files = {
        "nbest": folder / f"{decoder}.nbest",
        "references": sorted(folder.glob(f"{decoder}.ref*")),
    }
    default, mert = (
        mttune.tune(None, tmp_path / name, optimizer=name, **files) for name in ("risk", "mert")
    )
    assert default.tune.tuned <= default.tune.start
    assert mert.tune.oracle <= mert.tune.tuned < mert.tune.start


@pytest.mark.parametrize(
    "metric",
    ["weighted-recall", "weighted-precision", "weighted-f", "atec", "word-group", "chrf", "ter"],
)
def test_each_metric_improves_its_own_tuning_score(data, tmp_path, metric):
    result = tune_halves(data, "sv-en", tmp_path, metric=metric)
    assert (
        result.tune.tuned > result.tune.start
        if result.higher_is_better
        else result.tune.tuned < result.tune.start
    )


def test_the_loop_lowers_the_cost_of_freshly_decoded_text(data, tmp_path):
    models, lists = data / "models/sv-en", data / "nbest/sv-en"
    config = {
        part: {"source": lists / f"{part}.src", "references": lists / f"{part}.ref"}
        for part in ("tune", "test")
    }
    system = {
        "kind": "phrase",
        "table": models / "phrase-table.gz",
        "lm_text": models / "train.en.gz",
    }
    result = mttune.tune(config | {"system": system}, tmp_path)
    assert result.test.interval[1] < 0


@pytest.mark.parametrize("pair", ["sv-en", "zh-en"])
@pytest.mark.parametrize("part", ["tune", "test"])
def test_lists_with_another_parts_references_get_a_notice(
    data, write, tmp_path, caplog, pair, part
):
    lists = data / "nbest" / pair
    count = len(read_lines(lists / "test.ref"))
    references = write("ref", read_lines(lists / f"{part}.ref")[:count])
    mttune.tune(
        None, tmp_path / "run", nbest=lists / "test.nbest.gz", references=references, trials=1
    )
    assert ("do they belong together" in caplog.text) == (part == "tune")

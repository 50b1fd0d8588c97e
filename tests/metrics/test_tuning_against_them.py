"""The weighted, ATEC and word-group metrics need no special case in the tuner."""

import pytest


@pytest.mark.parametrize(
    ("metric", "optimizer"),
    [
        ("weighted-recall", "risk"),
        ("weighted-f", "risk"),
        ("atec", "risk"),
        ("word-group", "risk"),
        # For precision, cross-validation finds no gain from the default optimiser, which then keeps the start.
        ("weighted-precision", "mert"),
    ],
)
def test_tuning_improves_the_metrics_own_score(cli, data, tmp_path, metric, optimizer):
    lists = data / "nbest/sv-en"
    inputs = ["--nbest", lists / "tune.nbest.gz", "-r", lists / "tune.ref", "--start", lists / "moses.ini"]
    result = cli("tune", *inputs, "-m", metric, "--optimizer", optimizer, "-o", tmp_path / "run", "--json").json
    assert result["tune"]["tuned"] > result["tune"]["start"]

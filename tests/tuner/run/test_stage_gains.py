import pytest

import mttune
from mttune.tuner.run.result import StageGain
from mttune.tuner.run.stage_gains import describe_stage_gains


@pytest.mark.slow
def test_settings_and_corrections_each_get_their_share(post_edits, tmp_path):
    raw = {row.source: row.raw for row in post_edits}
    tuning, test = (
        {"source": [row.source for row in rows], "references": [row.edited for row in rows]}
        for rows in (post_edits[:100], post_edits[200:])
    )
    config = {
        "system": lambda sources, tail: [raw[source] + tail for source in sources],
        "params": {"tail": [" x y z", ""]},
        "corrections": {},
    }
    result = mttune.tune(config | {"tune": tuning, "test": test}, tmp_path)
    settings, corrections = result.stages
    between = (
        mttune.score([raw[source] for source in test["source"]], test["references"])
        .systems[0]
        .scores[0]
        .score
    )
    assert settings.after == corrections.before == pytest.approx(between)
    assert corrections.share == pytest.approx((result.test.tuned - between) / result.test.delta)
    assert (
        f"{settings.share:.0%} comes from settings and {corrections.share:.0%} from corrections"
        in result.verdict
    )
    assert "see the gain by stage" in mttune.write_report(result).read_text()


@pytest.mark.slow
def test_a_function_can_be_the_metric_of_a_run_with_corrections(post_edits, tmp_path):
    raw, rows = {row.source: row.raw for row in post_edits}, post_edits[:150]
    config = {
        "system": lambda sources, tail: [raw[source] + tail for source in sources],
        "params": {"tail": ["", " x"]},
        "corrections": {},
        "tune": {
            "source": [row.source for row in rows],
            "references": [row.edited for row in rows],
        },
    }
    result = mttune.tune(
        config, tmp_path, metric=lambda hypothesis, reference: hypothesis == reference
    )
    assert result.params["corrections.passes"] == 1 and result.tune.tuned > result.tune.start


def test_only_a_clear_cost_in_speed_is_in_the_verdict():
    def said(added):
        return describe_stage_gains([StageGain("search settings", 2, 1, 1.0, added)], 0.03)

    assert said(0.05) == ["It is slower: a segment took 80 ms, up from 30."]
    assert said(0.005) == said(None) == []

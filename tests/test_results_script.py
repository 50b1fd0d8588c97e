"""The script that compares two checkouts' results."""

import copy

import pytest

from benchmarks import results


def test_only_a_changed_or_lost_value_is_a_difference(capsys):
    before = {
        "step": {"score": 1.0, "date": "today", "trials": [{"x": 1}, {"x": 2}], "verdict": "helped"}
    }
    after = {
        "step": {
            "score": 1.0 + 1e-9,
            "date": "later",
            "trials": [{"x": 1}, {"x": 2}],
            "verdict": "helped",
            "new": 1,
        }
    }
    assert not results.report(before, after, 5)

    after["step"]["trials"][1]["x"] = 3
    del after["step"]["verdict"]
    assert results.report(before, after, 5)
    assert "step: 2 fields differ\n  trials.*.x (1): 2 -> 3\n" in capsys.readouterr().out


@pytest.mark.slow
def test_a_record_of_this_checkout_holds_its_verdicts_and_no_local_path(data):
    record = results.record(results.ROOT, data, ["track"])
    as_good, worse = (record[f"track check {name}, plain"] for name in ("ONLINE-B", "Llama3-70B"))
    assert [check["failed"] for check in as_good["checks"]] == [False]
    assert as_good["exit_code"] == bool(as_good["violations"])  # another engine has other errors
    assert (worse["exit_code"], worse["checks"][0]["failed"]) == (1, True)
    assert str(data) not in repr(record)
    changed = copy.deepcopy(record)
    changed["compare, plain"]["comparisons"][0]["score"] += 0.01
    assert results.report(record, changed, 5)

import json
import shutil
import sys
from dataclasses import dataclass, replace

import pytest

from mttune.errors import InputError
from mttune.metrics.blend import Blend, Member
from mttune.metrics.chrf import Chrf
from mttune.metrics.registry import METRICS
from mttune.metrics.specs import load_metric
from mttune.metrics.stored import metric_from_data, metric_to_data
from mttune.metrics.trust import UntrustedCode
from tests.conftest import save_fitted


@dataclass(frozen=True)
class WithHiddenField(Chrf):
    table: tuple = ()


def stored_and_made_again(metric, folder, **options):
    data = json.loads(json.dumps(metric_to_data(metric, folder)))
    return metric_from_data(data, folder, "run.json", **options)


@pytest.mark.parametrize("name", sorted(METRICS.built_in.keys() - {"external"}))
def test_a_built_in_metric_is_made_again_with_no_trust(name, tmp_path):
    assert (
        stored_and_made_again(load_metric(name), tmp_path).parameters()
        == load_metric(name).parameters()
    )


def test_the_order_of_keys_means_nothing(tmp_path):
    blend = Blend(
        (Member(load_metric("chrf++:beta=3"), 0.3, 50, 7, 2), Member(load_metric("ter"), 0.7))
    )
    data = json.loads(json.dumps(metric_to_data(blend, tmp_path), sort_keys=True))
    assert metric_from_data(data, tmp_path, "run.json") == blend
    assert metric_from_data(data, tmp_path, "run.json") == blend  # the data was left as it was


def test_a_fitted_metric_keeps_its_title_and_outlives_its_file(tmp_path):
    save_fitted(tmp_path / "mine.toml", load_metric("chrf:beta=3"), {})
    metric = load_metric(tmp_path / "mine.toml")
    (tmp_path / "mine.toml").unlink()
    again = stored_and_made_again(metric, tmp_path)
    assert (again.beta, again._file_name) == (3, "mine.toml")


def test_files_move_with_the_folder_and_a_change_is_noticed(tmp_path, caplog):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/synsets.txt").write_text("big large\n")
    data = metric_to_data(
        load_metric("atec:synsets=synsets.txt", tmp_path / "old"), tmp_path / "old"
    )
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert metric_from_data(data, tmp_path / "new", "run.json").synsets == str(
        tmp_path / "new/synsets.txt"
    )
    assert not caplog.text

    (tmp_path / "new/synsets.txt").write_text("small little\n")
    metric_from_data(data, tmp_path / "new", "run.json")
    assert "run.json: synsets.txt has changed since this was stored" in caplog.text
    with pytest.raises(InputError, match=r"run.json: cannot find .*synsets.txt"):
        metric_from_data(data, tmp_path, "run.json")


def test_what_a_name_and_settings_cannot_make_is_not_stored(tmp_path):
    class Local(Chrf):
        pass

    function = load_metric(lambda hypotheses, references: [0] * len(hypotheses))
    for metric in (function, Blend((Member(function),)), Local(), WithHiddenField(table=(1,))):
        assert metric_to_data(metric, tmp_path) is None
    assert metric_to_data(WithHiddenField(), tmp_path) is not None


def test_a_plug_in_is_found_where_it_was_and_only_with_trust(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/stored_plug.py").write_text(
        "from mttune.metrics.chrf import Chrf\nclass Mine(Chrf): pass\n"
    )
    path_before = list(sys.path)
    monkeypatch.setattr(sys, "path", list(path_before))
    data = metric_to_data(
        replace(load_metric("stored_plug:Mine", tmp_path / "code"), beta=3), tmp_path / "run"
    )
    (tmp_path / "run").mkdir()
    del sys.modules["stored_plug"]
    sys.path[:] = path_before

    with pytest.raises(
        UntrustedCode, match=r"run.json names code to run: the plug-in 'stored_plug:Mine'"
    ):
        metric_from_data(data, tmp_path / "run", "run.json")
    assert "stored_plug" not in sys.modules
    assert sys.path == path_before
    assert metric_from_data(data, tmp_path / "run", "run.json", trust_code=True).beta == 3

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mttune.errors import InputError
from mttune.support import overwriting
from mttune.support.files import RECORD_NAME, file_digest
from mttune.support.overwriting import OutputFiles, OutputKind, check_replaceable

SLOW = OutputKind("a model", marker=b"model:")
QUICK = OutputKind("a table", is_quick=True)


def put(path, content, kind=QUICK, **options):
    OutputFiles(kind, [path], **options).write({path: content})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("kind", [SLOW, QUICK])
def test_only_an_untouched_output_is_replaced(out, kind):
    put(out, b"one", kind)
    put(out, b"two", kind)
    out.write_bytes(b"tWo")
    with pytest.raises(InputError, match=r"out was edited since .* --overwrite"):
        put(out, b"three", kind)
    assert out.read_bytes() == b"tWo"

    put(out, b"three", kind, overwrite=True)
    put(out, b"four", kind)
    assert out.read_bytes() == b"four"


def test_one_command_does_not_replace_what_another_wrote(out):
    put(out, b"model: paid for", SLOW)
    with pytest.raises(InputError, match="holds a model rather than a table"):
        put(out, b"rows")


def test_slow_work_is_refused_first_unless_it_may_give_the_same_bytes(out):
    out.write_bytes(b"my text")
    with pytest.raises(InputError, match="no record"):
        OutputFiles(SLOW, [out])

    out.write_bytes(b"model: 1")
    outputs = OutputFiles(SLOW, [out])
    with pytest.raises(InputError, match="no record"):
        outputs.write({out: b"model: 2"})
    outputs.write({out: b"model: 1"})
    put(out, b"model: 2", SLOW)


def test_a_file_that_appears_during_the_work_is_kept(out):
    outputs = OutputFiles(SLOW, [out])
    out.write_bytes(b"mine")
    with pytest.raises(InputError):
        outputs.write({out: b"model:"})
    outputs.remove(out)
    assert out.read_bytes() == b"mine"


def test_a_legacy_marker_counts_only_for_a_file_with_no_record(out):
    kind = OutputKind("a page", legacy_marker=re.compile(b"page"))
    out.write_bytes(b"page 1")
    put(out, b"page 2", kind)
    out.write_bytes(b"page 2, with notes")
    with pytest.raises(InputError, match="edited"):
        put(out, b"page 3", kind)


def test_empty_files_pipes_and_devices_need_no_record(out, tmp_path):
    put(Path(os.devnull), b"text", SLOW)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        put(pipe, b"text", SLOW)
    assert received.result() == b"text"
    assert list(tmp_path.iterdir()) == [pipe]

    out.touch()
    put(out, b"text", SLOW)
    assert out.read_bytes() == b"text"


def test_an_input_is_known_under_any_name(out, tmp_path):
    put(out, b"rows")
    os.link(out, tmp_path / "hard")
    for given in (f"{out}#column", {"engine": [tmp_path / "hard"]}):
        with pytest.raises(InputError, match="is also an input"):
            OutputFiles(QUICK, [out], ["a sentence\0", 3, given], overwrite=True)


def test_two_outputs_cannot_share_a_file(out):
    with pytest.raises(InputError, match="named for two outputs"):
        OutputFiles(QUICK, [out, out])


def test_a_folder_is_recorded_beside_itself_and_moves_with_its_parent(tmp_path):
    folder = tmp_path / "project/out"
    OutputFiles(QUICK, []).write({folder / "deep/a": b"one"}, folder)
    assert [path.name for path in folder.rglob("*")] == ["deep", "a"]
    shutil.copytree(tmp_path / "project", tmp_path / "copy")
    put(tmp_path / "copy/out/deep/a", b"two")


def test_nothing_is_written_above_the_current_folder(out, monkeypatch):
    out.mkdir()
    monkeypatch.chdir(out)
    OutputFiles(QUICK, []).write({Path("a"): b"one"}, Path())
    assert list(out.parent.iterdir()) == [out]
    put(Path("a"), b"two")


def test_the_record_is_no_part_of_a_folder_s_digest(tmp_path, out):
    out.write_bytes(b"rows")
    before = file_digest(tmp_path)
    put(out, b"rows")
    assert (tmp_path / RECORD_NAME).exists()
    assert file_digest(tmp_path) == before


def test_commands_that_write_into_one_folder_at_once_lose_no_record(tmp_path):
    paths = [tmp_path / str(number) for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        for content in (b"one", b"two"):
            list(pool.map(put, paths, [content] * len(paths)))
    assert len(list(tmp_path.iterdir())) == len(paths) + 1


def test_a_stop_between_the_record_and_the_file_blocks_no_rerun(out, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    put(out, b"one")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(overwriting, "_write", stop)
        put(out, b"two")
    put(out, b"three")
    assert out.read_bytes() == b"three"


@pytest.mark.parametrize("damage", ["", "[]", '{"format": 1, "files": {"out": [3]}}', "\udcff"])
def test_a_damaged_record_counts_as_empty(out, tmp_path, damage):
    put(out, b"one")
    (tmp_path / RECORD_NAME).write_text(damage, errors="surrogateescape")
    with pytest.raises(InputError, match="no record"):
        put(out, b"two")
    put(out, b"one")
    put(out, b"two")


def test_a_run_folder_s_file_is_checked_against_its_manifest(out):
    check_replaceable(out, None)
    out.write_bytes(b"ours")
    digest = file_digest(out)
    check_replaceable(out, digest)
    with pytest.raises(InputError, match="no record"):
        check_replaceable(out, None)
    out.write_bytes(b"mine")
    with pytest.raises(InputError, match="edited"):
        check_replaceable(out, digest)

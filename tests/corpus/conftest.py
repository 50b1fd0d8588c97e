import pytest

import mttune
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import save_stages


@pytest.fixture(scope="session")
def empty_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty-model")
    save_stages(Stages(), folder)
    return folder


@pytest.fixture(scope="session")
def rewrite(empty_run):
    """`apply` with forced terms alone, so that the right file is known byte for byte."""

    def run(name, content, force="alt -> neu", **options):
        path = empty_run / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        mttune.apply(empty_run, path, empty_run / "out", force=force, **options)
        return (empty_run / "out").read_bytes()

    return run

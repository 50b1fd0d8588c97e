"""Reading what is given to `History.add` about a version: its output, parameters and commit.

The output may be text, a function that translates the test set's sources, or a "run folder": the
folder that `mttune tune` or `mttune adapt` wrote, with its outputs in .hyp files. A version is one
output of a system, which a history stores. What a run "deployed" is what it chose for use: the
tuned system, or the baseline if tuning was rejected.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from mttune.corpus.against_test_set import LoadedOutput, load_output
from mttune.corpus.formats.bundles import is_cat_name
from mttune.corpus.params_file import read_params
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, Provenance, SourcesInDocuments, Text, is_file
from mttune.errors import InputError, SystemFailure
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.credentials import secret_parameters
from mttune.support.files import PathLike
from mttune.support.processes import run_program
from mttune.support.tables import to_json_data
from mttune.systems.usage import DryRun
from mttune.tracking.suite import Suite

_GIT_TIMEOUT_SECONDS = 10


class Translated(Protocol):
    """The part of `mttune.translate`'s result that a history reads."""

    @property
    def translations(self) -> Sequence[str]:
        """One translation for each source segment."""

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameter values with which the system was run."""


# Text, a run folder, or a function that translates the sources. It gets None if there are none.
Output: TypeAlias = Text | Callable[[Sequence[str] | None], Translated | Sequence[str]]
# The same, but the function may return the estimate of a dry run in place of translations.
Hypotheses: TypeAlias = Output | Callable[[Sequence[str] | None], Translated | DryRun]


def is_run_folder(hypotheses: Any) -> bool:
    """Return whether `hypotheses` is the path of a folder that should be read as a run folder.

    That is any folder, unless it lacks a run's manifest and holds a CAT tool's files.
    """
    if not is_file(hypotheses):  # it is text in memory, or a function
        return False
    folder = Path(hypotheses)
    if not folder.is_dir():
        return False
    if (folder / MANIFEST).exists():  # run.json, which lists a run's files
        return True
    return not any(is_cat_name(path.name) for path in folder.rglob("*"))


def translate_if_function(hypotheses: Hypotheses, corpus: Corpus) -> Any:
    """Call `hypotheses` on the corpus's sources if it is a function, or else return it as is."""
    if not callable(hypotheses):
        return hypotheses
    sources = corpus.sources
    if sources:
        # A list of the sources that carries their document ids, for a system that needs them.
        sources = SourcesInDocuments(sources, corpus.docs)
    return hypotheses(sources)


def load_output_and_params(
    hypotheses: Any, suite: Suite, options: ReadOptions, is_from_function: bool
) -> tuple[LoadedOutput, dict[str, Any]]:
    """Return a version's output, in the rows of `suite.checked_corpus`, and its parameters.

    `hypotheses` is a `Translated`, a run folder, or text. Text comes with no parameters.
    """
    output: Any
    params: Mapping[str, Any]
    if hasattr(hypotheses, "translations") and hasattr(hypotheses, "params"):
        output = hypotheses.translations
        params = hypotheses.params
    elif is_run_folder(hypotheses):
        output, params = deployed_output_and_params(Path(hypotheses))
    else:
        output = hypotheses
        params = {}

    if is_from_function and suite.unscored:
        # The function was given just these rows in this order, so the files' layout does not apply.
        loaded = load_output(
            output, replace(suite.checked_corpus, provenance=Provenance()), options
        )
    else:
        loaded = load_output(output, suite.corpus, options, suite.unscored_keys)
    return loaded, load_params(params)


def deployed_output_and_params(run_folder: Path) -> tuple[Path, dict[str, Any]]:
    """Return the file with the output of what a run deployed, and the parameters that it deployed.

    That is the output on the run's test set, or on its tuning set if it had none.
    """
    finish_commit(run_folder)  # completes an update of the folder that was interrupted
    if (run_folder / "test.hyp").exists():
        stem = "test"
    elif (run_folder / "tune.hyp").exists():
        stem = "tune"
    else:
        raise InputError(
            f"{run_folder}: not the folder of a finished run (it has no test.hyp or tune.hyp)"
        )
    _check_outputs_are_current(run_folder)

    params_file = read_params(run_folder)
    if params_file.kept_start and not params_file.corrections:
        # The tuned values were rejected and there is no model of corrections, so the run deploys
        # its baseline, whose output is in test.start.hyp or tune.start.hyp.
        stem += ".start"
    return run_folder / f"{stem}.hyp", params_file.flat_params


def _check_outputs_are_current(run_folder: Path) -> None:
    """Raise InputError if a tuning run has learned from post-edits since writing its outputs."""
    try:
        manifest = json.loads((run_folder / MANIFEST).read_bytes())
    except (OSError, ValueError):  # the outputs may have been copied without the manifest
        return
    if manifest.get("kind") == "tune" and manifest.get("has_learned"):
        raise InputError(
            f"{run_folder} has learned from post-edits since its outputs were written;"
            f" give its config with --params {run_folder}, to translate with it as it is now"
        )


def load_params(params: Mapping[str, Any] | PathLike | None) -> dict[str, Any]:
    """Return parameter values in JSON's types, with secrets such as API keys replaced by `***`.

    `params` is a dictionary, the path of a best.toml or of a run folder, or None for no values.
    """
    if params is None:
        values = {}
    elif isinstance(params, Mapping):
        values = dict(params)
    else:
        values = read_params(params).flat_params

    masked = values | dict.fromkeys(secret_parameters(values), "***")
    # The round trip turns whatever JSON cannot hold into a string.
    return dict(json.loads(json.dumps(to_json_data(masked), default=str)))


def current_commit() -> str | None:
    """Return the git commit that is checked out in the current folder, or None if there is none."""
    command = ["git", "rev-parse", "--verify", "HEAD"]
    try:
        stdout, _ = run_program(command, timeout=_GIT_TIMEOUT_SECONDS)
    except SystemFailure:
        return None
    return stdout.decode().strip()

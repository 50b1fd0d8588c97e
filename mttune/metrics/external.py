"""The `external` metric: the user's own command or function, which scores each segment.

The evidence is each hypothesis's score, against the reference that suits it best. The statistics
have two columns, that score and 1, so a corpus's score is the mean over its segments.

In `evidence`, `hypotheses[i]` translates segment `segments[i]`. `totals` are statistics summed over
segments. Any leading axes hold separate sums, such as one for each system. The "signature" is the
string that lists every setting behind a score.
"""

import inspect
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mttune.corpus.limits import score_output_limit
from mttune.corpus.testset import Corpus
from mttune.corpus.text import decode_lines
from mttune.errors import InputError, MttuneError, SystemFailure
from mttune.metrics.base import Metric
from mttune.params import format_value, param
from mttune.support.arrays import Floats, Ints, element_rows, ratio, starts_of
from mttune.support.credentials import fill_from_environment, mask_secrets, secrets_in_environment
from mttune.support.files import file_digest, text_digest, write_lines
from mttune.support.placeholders import check_placeholders, fill_arguments, placeholder_names
from mttune.support.plugins import call_user_function, function_digest, load_object, source_files
from mttune.support.processes import (
    as_arguments,
    is_script,
    program_failure,
    run_program,
    script_files,
)

# The columns of the statistics.
_SCORE = 0
_SEGMENT_COUNT = 1

# In a command, {hyp}, {ref} and {src} stand for files of the texts in the fields of `_Batch`.
_PLACEHOLDERS = ("hyp", "ref", "src")
_NEED_OF_PLACEHOLDER = {"ref": "references", "src": "sources"}
_COMET_LINE = re.compile(r".*\tSegment (?P<segment>\d+)\tscore: (?P<score>\S+)\s*")
_PLURAL_ENDING = re.compile("[^i]s$")  # matches "hypotheses", but not "hypothesis"


class _Batch(NamedTuple):
    """The parallel lists of texts that the user's code scores. A list is None if there is none."""

    hypotheses: list[str]
    references: list[str] | None
    sources: list[str] | None


@dataclass(frozen=True)
class External(Metric):
    """The mean of segment scores from your own command or function, such as COMET."""

    name = "external"

    command: list[str] | None = param(
        None, "reads {hyp}, {ref}, {src}; prints one score on each line", kind=list, structural=True
    )
    function: str | None = param(
        None, "module:function(hypotheses, references, sources)", kind=str, structural=True
    )
    lower_is_better: bool = param(False, "the scores are costs", structural=True)
    version: str = param("", "change it when the model behind it changes", structural=True)
    watch: list[str] | None = param(
        None,
        "other files whose content is part of the signature",
        kind=list,
        structural=True,
        signed=False,
    )
    timeout: float = param(
        3600.0,
        "time limit for one run of the command, in seconds",
        low=0.001,
        structural=True,
        signed=False,
    )
    directory: str = param(
        ".",
        "where the command runs, or the module is looked for",
        kind=Path,
        structural=True,
        signed=False,
    )

    @property
    def is_slow(self) -> bool:
        """True for a command, and false for a function."""
        return self.command is not None

    @property
    def higher_is_better(self) -> bool:
        return not self.lower_is_better

    @property
    def needs(self) -> frozenset[str]:
        """The inputs that it requires: references for {ref} in the command, sources for {src}."""
        placeholders = set(placeholder_names(self.command))
        return frozenset(
            need for name, need in _NEED_OF_PLACEHOLDER.items() if name in placeholders
        )

    @property
    def reads_references(self) -> bool:
        """A function is passed any references that there are; a command only if it has {ref}."""
        return self.command is None or "references" in self.needs

    def resolve(self, corpus: Corpus) -> Self:
        """Check that there is either a valid command or a function that loads, and return self."""
        if (self.command is None) == (self.function is None):
            raise InputError("external needs either command= or function=")
        if self.command is not None:
            placeholders = set(placeholder_names(as_arguments(self.command)))
            # This raises InputError for any placeholder but {hyp}, {ref} and {src}.
            check_placeholders(placeholders, (), _PLACEHOLDERS)
        if self.function is not None:
            # `fresh` runs the module again if its file was edited since it was last loaded.
            load_object(self.function, Path(self.directory), fresh=True)
        return self

    def code_files(self) -> list[Path]:
        """Return the function's module or the command's scripts, and then the files in `watch`.

        A program that is found on the PATH counts only if it begins with `#!`.
        """
        folder = Path(self.directory)
        watched = [folder / str(name) for name in self.watch or ()]
        if self.function is not None:
            return source_files(load_object(self.function, folder)) + watched

        command = as_arguments(self.command)
        program = command[0]
        scripts = []
        if "/" not in program:
            on_path = shutil.which(program)
            if on_path and is_script(Path(on_path)):
                scripts.append(Path(on_path))
        scripts += script_files(command, self.directory)
        return scripts + watched

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature, with a hash of `code_files` as `script`."""
        files = self.code_files()
        settings = super().signed_settings()
        if files:
            settings["script"] = text_digest(map(file_digest, files))
        return settings

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return each hypothesis's best score over its references. The user's code runs once."""
        batch, starts = self._make_batch(corpus, hypotheses, segments)
        if self.command is None:
            scores = self._scores_from_function(batch)
        else:
            scores = self._scores_from_command(batch)
        # The sign makes the maximum the best score, even where lower is better.
        best_signed_scores = np.maximum.reduceat(self.sign * scores, starts[:-1])
        return np.asarray(self.sign * best_signed_scores)

    def _make_batch(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> tuple[_Batch, Ints]:
        """Return a batch that repeats each hypothesis for each of its references, if any are used.

        Also return `starts`: hypothesis `i` has the entries `starts[i]:starts[i + 1]`.
        """
        references = None
        if corpus.has_references and self.reads_references:
            references_by_row = [corpus.references[segment] for segment in segments.tolist()]
            references = list(chain.from_iterable(references_by_row))
            starts = starts_of(map(len, references_by_row))
        else:
            starts = np.arange(len(segments) + 1)
        rows = element_rows(starts).tolist()  # the hypothesis of each entry

        sources = None
        if corpus.sources:
            sources = [corpus.sources[segments[row]] for row in rows]
        return _Batch([hypotheses[row] for row in rows], references, sources), starts

    def _scores_from_function(self, batch: _Batch) -> Floats:
        """Call the `module:function` with the batch's three lists, and return its scores.

        Raise SystemFailure if it raises, or does not return one finite number for each hypothesis.
        """
        name = self.function or ""
        function = load_object(name, Path(self.directory))
        replies = call_user_function(
            function, name, batch.hypotheses, batch.references, batch.sources
        )
        return _parse_scores(replies, len(batch.hypotheses), name)

    def _scores_from_command(self, batch: _Batch) -> Floats:
        """Fill in each `{env:NAME}` and run the command. Secrets are hidden in any error."""
        settings, secrets = fill_from_environment({"command": as_arguments(self.command)})
        try:
            return self._run_command(settings["command"], batch)
        except MttuneError as error:
            all_secrets = [*secrets, *secrets_in_environment()]
            error.args = (mask_secrets(str(error), all_secrets),)
            raise

    def _run_command(self, command: list[str], batch: _Batch) -> Floats:
        """Write the batch to temporary files, run the command on them, and parse what it prints.

        A command without {hyp} gets the hypotheses on its standard input.
        """
        program = command[0]
        score_count = len(batch.hypotheses)
        with tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
            files = {}
            for name, texts in zip(_PLACEHOLDERS, batch, strict=True):
                files[name] = Path(scratch, f"{name}.txt")
                single_lines = (" ".join(text.splitlines()) for text in texts or ())
                write_lines(files[name], single_lines)
            stdin = b"" if "hyp" in placeholder_names(command) else files["hyp"].read_bytes()
            stdout, stderr = run_program(
                fill_arguments(command, files),
                stdin,
                timeout=self.timeout,
                directory=self.directory,
                output_limit=score_output_limit(score_count),
            )
        try:
            lines = decode_lines(stdout, f"the output of {program}")
            return _parse_scores(_extract_comet_scores(lines) or lines, score_count, program)
        except (InputError, SystemFailure) as error:
            raise program_failure(str(error), stderr) from None

    def statistics(self, evidence: Floats) -> Floats:
        """Return each row's score, and 1."""
        return np.column_stack([evidence, np.ones(len(evidence))])

    def score(self, totals: Floats) -> Floats:
        """Return the mean of the segments' scores."""
        return ratio(totals[..., _SCORE], totals[..., _SEGMENT_COUNT])


@dataclass(frozen=True)
class FunctionMetric(External):
    """A function object that is passed to the Python API as a metric.

    It takes either lists of texts, as `function=` does, or one segment's texts.
    """

    # The default is a placeholder: `load_metric` always passes the function.
    python_function: Callable[..., Any] = field(default=len, kw_only=True)

    def __post_init__(self) -> None:
        """Take the metric's name from the function, and its `lower_is_better` if it has one."""
        super().__post_init__()
        name = getattr(self.python_function, "__name__", "").strip("<>")  # as in "<lambda>"
        lower_is_better = getattr(self.python_function, "lower_is_better", self.lower_is_better)
        object.__setattr__(self, "name", name or "function")
        object.__setattr__(self, "lower_is_better", bool(lower_is_better))

    def resolve(self, corpus: Corpus) -> Self:
        """Return self: there is no command to check, and no module to load."""
        return self

    def code_files(self) -> list[Path]:
        """Return no files. The signature has a hash of the function's own code instead."""
        return []

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature: the direction, and a hash of the function."""
        return {
            "lower_is_better": format_value(self.lower_is_better),
            "code": function_digest(self.python_function),
        }

    def _scores_from_function(self, batch: _Batch) -> Floats:
        """Call the function on the batch's lists or, if that fails, on one segment at a time.

        It is not tried again if its first parameter has a plural name, which shows that it takes
        lists.
        """
        function = self.python_function
        parameters = list(inspect.signature(function).parameters.values())
        all_lists = [batch.hypotheses, batch.references, batch.sources]
        lists = all_lists[: _argument_count(parameters)]

        def score_one_at_a_time() -> list[Any]:
            """Call the function for each segment, with None in place of a missing list's text."""
            columns = [texts or repeat(None) for texts in lists]
            return list(map(function, *columns))

        try:
            replies = call_user_function(function, self.name, *lists)
        except SystemFailure as failure:
            if not parameters or _PLURAL_ENDING.search(parameters[0].name):
                raise failure from None
            replies = call_user_function(score_one_at_a_time, self.name)
        return _parse_scores(replies, len(batch.hypotheses), self.name)


def _argument_count(parameters: list[inspect.Parameter]) -> int:
    """Return how many of hypotheses, references and sources to pass to a user's function.

    It gets the sources only if it takes `*args`, or has three parameters that are each required or
    named like a source.
    """
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return 3
    text_parameters = [
        parameter
        for parameter in parameters
        if parameter.default is parameter.empty or parameter.name.startswith(("src", "source"))
    ]
    if len(text_parameters) >= 3:
        return 3
    return min(len(parameters), 2)


def _extract_comet_scores(lines: list[str]) -> list[str]:
    """Return the segments' scores in the output of `comet-score`; for other output, an empty list.

    It prints `FILE Segment 0 score: 0.8` for each segment, and then the system's score. Raise
    SystemFailure if the numbers do not run from 0 in order.
    """
    matches = [match for match in map(_COMET_LINE.fullmatch, lines) if match]
    segments = [int(match["segment"]) for match in matches]
    if segments != list(range(len(matches))):
        raise SystemFailure(
            "its segments are not numbered from 0 in order; give it one file of translations"
        )
    return [match["score"] for match in matches]


def _parse_scores(replies: list[Any], expected_count: int, scorer_name: str) -> Floats:
    """Return replies as numbers. Raise SystemFailure unless each segment has one finite score."""
    if len(replies) != expected_count:
        raise SystemFailure(
            f"{scorer_name} gave {len(replies)} scores for {expected_count} segments"
        )
    scores = np.empty(expected_count)
    for index, reply in enumerate(replies):
        try:
            scores[index] = float(reply)
        except (TypeError, ValueError):
            scores[index] = math.nan
        if not math.isfinite(scores[index]):
            raise SystemFailure(
                f"{scorer_name}: score {index + 1} is {reply!r}, not a finite number"
            )
    return scores

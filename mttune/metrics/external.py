"""A metric that the user runs: a command or a function that gives a score for each segment."""

import inspect
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any, Self

import numpy as np

from mttune.corpus.limits import score_output_limit
from mttune.corpus.testset import Corpus
from mttune.corpus.text import decode_lines
from mttune.errors import InputError, MttuneError, SystemFailure
from mttune.metrics.base import Metric
from mttune.params import param, show
from mttune.support.arrays import Floats, Ints, owners_of, ratio, starts_of
from mttune.support.credentials import blanked, from_environment, secrets_in_environment
from mttune.support.files import file_digest, text_digest, write_lines
from mttune.support.placeholders import check_placeholders, fill_arguments, names_in
from mttune.support.plugins import call_function, function_digest, load_object, source_files
from mttune.support.processes import (
    as_arguments,
    is_script,
    program_failure,
    run_program,
    script_files,
)

_COLUMNS = ("hyp", "ref", "src")
_COMET_LINE = re.compile(r".*\tSegment (\d+)\tscore: (\S+)\s*")


@dataclass(frozen=True)
class External(Metric):
    """The mean of segment scores from your own command or function, such as COMET."""

    name = "external"

    command: list[str] | None = param(
        None, "reads {hyp}, {ref}, {src}; prints a score a line", kind=list, structural=True
    )
    function: str | None = param(
        None, "module:function(hypotheses, references, sources)", kind=str, structural=True
    )
    lower_is_better: bool = param(False, "the scores are costs", structural=True)
    version: str = param("", "change it when the model behind it changes", structural=True)
    watch: list[str] | None = param(
        None,
        "other files whose change makes it a new metric",
        kind=list,
        structural=True,
        signed=False,
    )
    timeout: float = param(
        3600.0, "seconds for one run of the command", low=0.001, structural=True, signed=False
    )
    directory: str = param(
        ".", "where it runs, or the module may be", kind=Path, structural=True, signed=False
    )

    @property
    def is_slow(self) -> bool:
        return self.command is not None

    @property
    def higher_is_better(self) -> bool:
        return not self.lower_is_better

    @property
    def needs(self) -> frozenset[str]:
        used = set(names_in(self.command))
        return frozenset(
            need for name, need in {"ref": "references", "src": "sources"}.items() if name in used
        )

    @property
    def reads_references(self) -> bool:
        return self.command is None or "references" in self.needs

    def resolve(self, corpus: Corpus) -> Self:
        if (self.command is None) == (self.function is None):
            raise InputError("external needs either command= or function=")
        if self.command is not None:
            check_placeholders(set(names_in(as_arguments(self.command))), (), _COLUMNS)
        if self.function is not None:
            load_object(self.function, Path(self.directory), fresh=True)
        return self

    def code_files(self) -> list[Path]:
        folder = Path(self.directory)
        watched = [folder / str(name) for name in self.watch or ()]
        if self.function is not None:
            return [*source_files(load_object(self.function, folder)), *watched]
        command = as_arguments(self.command)
        installed = None if "/" in command[0] else shutil.which(command[0])
        on_path = [Path(installed)] if installed and is_script(Path(installed)) else []
        return [*on_path, *script_files(command, self.directory), *watched]

    def signed_settings(self) -> dict[str, str]:
        files = self.code_files()
        return super().signed_settings() | (
            {"script": text_digest(map(file_digest, files))} if files else {}
        )

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Each row is scored against each of its references, in one call, and keeps its best."""
        uses_references = corpus.has_references and self.reads_references
        references = [corpus.references[s] if uses_references else ("",) for s in segments.tolist()]
        starts = starts_of(map(len, references))
        rows = owners_of(starts).tolist()
        columns = {
            "hyp": [hypotheses[row] for row in rows],
            "ref": [text for texts in references for text in texts] if uses_references else None,
            "src": [corpus.sources[segments[row]] for row in rows] if corpus.sources else None,
        }
        scores = (
            self._call(columns, len(rows))
            if self.command is None
            else self._run(columns, len(rows))
        )
        return np.asarray(self.sign * np.maximum.reduceat(self.sign * scores, starts[:-1]))

    def _call(self, columns: dict[str, list[str] | None], rows: int) -> Floats:
        name = self.function or ""
        return _numbers(
            call_function(load_object(name, Path(self.directory)), name, *columns.values()),
            rows,
            name,
        )

    def _run(self, columns: dict[str, list[str] | None], rows: int) -> Floats:
        """Run the command, with each `{env:NAME}` filled in and kept out of any message."""
        settings, secrets = from_environment({"command": as_arguments(self.command)})
        try:
            return self._run_command(settings["command"], columns, rows)
        except MttuneError as error:
            error.args = (blanked(str(error), [*secrets, *secrets_in_environment()]),)
            raise

    def _run_command(
        self, command: list[str], columns: dict[str, list[str] | None], rows: int
    ) -> Floats:
        with tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
            files = {name: Path(scratch, f"{name}.txt") for name in columns}
            for name, texts in columns.items():
                write_lines(files[name], (" ".join(text.splitlines()) for text in texts or ()))
            stdin = b"" if "hyp" in names_in(command) else files["hyp"].read_bytes()
            arguments = fill_arguments(command, files)
            stdout, stderr = run_program(
                arguments,
                stdin,
                timeout=self.timeout,
                directory=self.directory,
                output_limit=score_output_limit(rows),
            )
        try:
            return _numbers(
                _segment_lines(decode_lines(stdout, f"the output of {command[0]}")),
                rows,
                command[0],
            )
        except (InputError, SystemFailure) as error:
            raise program_failure(str(error), stderr) from None

    def statistics(self, evidence: Floats) -> Floats:
        return np.column_stack([evidence, np.ones(len(evidence))])

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., 0], totals[..., 1])


@dataclass(frozen=True)
class FunctionMetric(External):
    """A function that is given in Python. It takes lists, as `function=` does, or else one segment's texts."""

    given: Callable[..., Any] = field(default=len, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "name", getattr(self.given, "__name__", "").strip("<>") or "function"
        )
        object.__setattr__(
            self,
            "lower_is_better",
            bool(getattr(self.given, "lower_is_better", self.lower_is_better)),
        )

    def resolve(self, corpus: Corpus) -> Self:
        return self

    def code_files(self) -> list[Path]:
        return []

    def signed_settings(self) -> dict[str, str]:
        return {"lower_is_better": show(self.lower_is_better), "code": function_digest(self.given)}

    def _call(self, columns: dict[str, list[str] | None], rows: int) -> Floats:
        parameters = inspect.signature(self.given).parameters.values()
        takes_source = (
            any(p.kind is p.VAR_POSITIONAL for p in parameters)
            or sum(p.default is p.empty or p.name.startswith(("src", "source")) for p in parameters)
            > 2
        )
        lists = list(columns.values())[: 3 if takes_source else min(len(parameters), 2)]

        def each_alone() -> list[Any]:
            return list(map(self.given, *(texts or repeat(None) for texts in lists)))

        try:
            replies = call_function(self.given, self.name, *lists)
        except SystemFailure as on_lists:
            if not parameters or re.search(
                "[^i]s$", next(iter(parameters)).name
            ):  # a plural, as `hypotheses` is
                raise on_lists from None
            replies = call_function(each_alone, self.name)
        return _numbers(replies, rows, self.name)


def _segment_lines(lines: list[str]) -> list[str]:
    """`comet-score` prints `FILE  Segment 0  score: 0.8` for each segment, and then the system's score."""
    found = [match for line in lines if (match := _COMET_LINE.fullmatch(line))]
    if [int(match[1]) for match in found] != list(range(len(found))):
        raise SystemFailure(
            "its segments are not numbered from 0 in order; give it one file of translations"
        )
    return [match[2] for match in found] or lines


def _numbers(replies: list[Any], expected: int, who: str) -> Floats:
    if len(replies) != expected:
        raise SystemFailure(f"{who} gave {len(replies)} scores for {expected} segments")
    scores = np.empty(expected)
    for index, reply in enumerate(replies):
        try:
            scores[index] = float(reply)
        except (TypeError, ValueError):
            scores[index] = math.nan
        if not math.isfinite(scores[index]):
            raise SystemFailure(f"{who}: score {index + 1} is {reply!r}, not a finite number")
    return scores

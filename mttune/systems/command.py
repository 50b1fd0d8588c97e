"""The `command` system: any external decoder, run without a shell."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mttune.corpus.formats.decoders import read_decoder_output
from mttune.corpus.limits import translation_output_limit
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.nbest.reader import line_up, parse_nbest
from mttune.corpus.nbest.weights_file import WeightsFile, read_weights
from mttune.corpus.text import decode_lines, iter_lines, read_lines, read_text
from mttune.errors import InputError
from mttune.params import Param, Values, param
from mttune.support.files import as_text, file_digest, text_digest, write_lines, write_text
from mttune.support.messages import notice
from mttune.support.output_limit import OutputLimit
from mttune.support.placeholders import check_placeholders, fill, fill_arguments, names_in
from mttune.support.processes import (
    as_arguments,
    is_script,
    program_failure,
    run_program,
    script_files,
)
from mttune.systems.base import System

_FILES = ("input", "output", "config", "weights")


@dataclass(frozen=True)
class Command(System):
    """Runs a program once for each batch of segments."""

    name = "command"
    accepts_any_parameter = True
    calls_at_once = 4

    command: list[str] | None = param(
        None, "the program and its arguments", kind=list, structural=True
    )
    template: str | None = param(
        None, "a file whose filled-in copy is {config}", kind=Path, structural=True
    )
    nbest_output: bool = param(False, "the output is an n-best list", structural=True)
    start: str | None = param(
        None, "a moses.ini whose copy with new weights is {weights}", kind=Path, structural=True
    )
    features: dict[str, float] | None = param(
        None, "starting weights, if there is no start", kind=dict, structural=True
    )
    env: dict[str, str] | None = param(
        None, "more environment variables", kind=dict, structural=True
    )
    watch: list[str] | None = param(
        None, "files whose change makes it a new system", kind=list, structural=True
    )
    timeout: float = param(
        3600.0, "seconds for one run of the program", low=0.001, structural=True, signed=False
    )
    directory: str = param(".", "where it runs", kind=Path, structural=True, signed=False)
    blank_lines: bool = param(
        False, "segments go in and out with a blank line after each", structural=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "command", as_arguments(self.command))
        if self.nbest_output and (self.start is None) == (self.features is None):
            raise InputError(
                "nbest_output needs starting weights: either start (a moses.ini) or a features table"
            )

    @cached_property
    def _start_file(self) -> WeightsFile | None:
        return None if self.start is None else read_weights(self.start, directory=self.directory)

    @cached_property
    def _template(self) -> str:
        return "" if self.template is None else read_text(self.template)

    def weights(self) -> dict[str, float]:
        if self._start_file is not None:
            return self._start_file.weights
        return {
            name: Param(0.0, "", float).check(name, value)
            for name, value in (self.features or {}).items()
        }

    @property
    def gives_nbest(self) -> bool:
        return self.nbest_output

    def code_files(self) -> list[Path]:
        return script_files(self.command or [], self.directory)

    def file_names(self, values: Values) -> list[str]:
        filled = {**values, **dict.fromkeys(_FILES, "")}
        templates = [*(self.command or ()), self._template, *map(str, (self.env or {}).values())]
        names = [fill(template, filled) for template in templates]
        if self.start:
            names.append(read_text(self.start))
        program = shutil.which(self._program)
        if program and "/" not in self._program and is_script(Path(program)):
            names.append(program)
        return names

    @property
    def ignores_line_ends(self) -> bool:
        words = " ".join(self.command or ()).split()
        return not self.nbest_output and any(Path(word).name == "apertium" for word in words)

    def weights_file(self, values: Values) -> str | None:
        if (start := self._start_file) is None:
            return None
        moved = {
            name: 1
            for name, value in values.items()
            if self.sparse_weight(name) not in (None, value)
        }
        return start.rewritten(values, moved)

    def sparse_weight(self, name: str) -> float | None:
        if self._start_file is None or name in self._start_file.slots:
            return None
        return self._start_file.sparse_weight(name)

    def fingerprint(self) -> str:
        watched = (file_digest(Path(self.directory) / str(name)) for name in self.watch or ())
        elsewhere = (
            [repr(self._start_file.elsewhere)]
            if self._start_file and self._start_file.elsewhere
            else []
        )
        return text_digest([super().fingerprint(), *watched, *elsewhere])

    def check(self, values: Values) -> None:
        used = self._used
        for placeholder, setting in {"config": "template", "weights": "start"}.items():
            if (placeholder in used) != (getattr(self, setting) is not None):
                raise InputError(
                    f"the setting {setting} and the placeholder {{{placeholder}}} go together"
                )
        in_file = self._start_file.weights if self._start_file else {}
        check_placeholders({*used, *in_file}, values, _FILES)

    @property
    def _used(self) -> set[str]:
        return set(names_in([self.command, self._template, self.env]))

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        if self.nbest_output:
            return self.nbest(sources, values).best()
        given = (
            [line for source in sources for line in (source, "")] if self.blank_lines else sources
        )
        lines, stderr = self._run(given, values)
        if self.blank_lines and any(map(str.strip, lines[1::2])):
            raise program_failure(
                f"{self._program} did not keep the blank line after each segment", stderr
            )
        lines = lines[::2] if self.blank_lines else lines
        try:
            if table := read_decoder_output(lines, f"the output of {self._program}"):
                notice(f"the output of {self._program} is read as {table.format}")
                lines = table.cells(table.header.index("translation"))
        except InputError as error:
            raise program_failure(str(error), stderr) from None
        if len(lines) != len(sources):
            raise program_failure(
                f"{self._program} wrote {len(lines)} lines for {len(sources)} segments", stderr
            )
        return lines

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        lines, stderr = self._run(sources, values)
        try:
            listed = parse_nbest(
                [as_text(lines)], f"the output of {self._program}", segments=len(sources)
            )
            return line_up([listed], len(sources), "its input")[0]
        except InputError as error:
            raise program_failure(str(error), stderr) from None

    @property
    def _program(self) -> str:
        return (self.command or [""])[0]

    def _run(self, sources: Sequence[str], values: Values) -> tuple[list[str], str]:
        with tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
            files = {name: Path(scratch, name) for name in _FILES}
            files["config"] = files["config"].with_suffix(Path(self.template or "").suffix)
            filled: dict[str, Any] = {**values, **files}
            write_lines(files["input"], (" ".join(source.splitlines()) for source in sources))
            write_text(files["config"], fill(self._template, filled))
            write_text(files["weights"], self.weights_file(values) or "")
            limit = translation_output_limit(len(sources), self.nbest_output)
            stdout, stderr = run_program(
                fill_arguments(self.command or [], filled),
                b"" if "input" in self._used else files["input"].read_bytes(),
                timeout=self.timeout,
                directory=self.directory,
                environment={
                    name: fill(str(value), filled) for name, value in (self.env or {}).items()
                },
                output_limit=None if "output" in self._used else limit,
            )
            try:
                if "output" not in self._used:
                    return decode_lines(stdout, f"the output of {self._program}"), stderr
                if files["output"].exists():
                    return self._read_output_file(files["output"], limit), stderr
            except InputError as error:
                raise program_failure(str(error).partition("; save it")[0], stderr) from None
        raise program_failure(f"{self._program} wrote no {{output}} file", stderr)

    def _read_output_file(self, path: Path, limit: OutputLimit) -> list[str]:
        """Return the lines of `{output}`. An n-best list may be of any size, as it may in `tune --nbest`."""
        if self.nbest_output:
            return read_lines(path)
        lines = []
        size = 0
        for line in iter_lines(path):
            lines.append(line)
            size += len(line.encode()) + 1
            if excess := limit.excess(size, len(lines)):
                raise InputError(f"{self._program} wrote {excess}")
        return lines

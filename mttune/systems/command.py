"""The `command` system, which runs an external decoder such as Moses or Marian, without a shell.

The program's arguments, its environment and an optional config template may hold placeholders.
`{NAME}` is the value of a parameter or a feature weight. Four more placeholders are paths of
temporary files:

- `{input}` and `{output}` are used in place of stdin and stdout.
- `{config}` is a filled-in copy of the setting `template`.
- `{weights}` is a copy of the setting `start` (the baseline's moses.ini) with the weights to try.

A method's `values` has the parameters and feature weights to try, by name. A "sparse" feature,
such as `WT_house`, is one that Moses accepts though moses.ini does not list it under [weight].
"""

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
from mttune.corpus.nbest.reader import group_by_segment, parse_nbest
from mttune.corpus.nbest.weights_file import WeightsFile, read_weights
from mttune.corpus.text import decode_lines, iter_lines, read_lines, read_text
from mttune.errors import InputError
from mttune.params import Param, Values, param
from mttune.support.files import file_digest, lines_to_text, text_digest, write_lines, write_text
from mttune.support.messages import notice
from mttune.support.output_limit import OutputLimit
from mttune.support.placeholders import (
    check_placeholders,
    fill_arguments,
    fill_placeholders,
    placeholder_names,
)
from mttune.support.processes import (
    as_arguments,
    is_script,
    program_failure,
    run_program,
    script_files,
)
from mttune.systems.base import System

_FILE_PLACEHOLDERS = ("input", "output", "config", "weights")
# The setting that names the original of each file that is copied.
_SETTING_FOR_PLACEHOLDER = {"config": "template", "weights": "start"}
# Validates a weight in the setting `features`: any finite number.
_WEIGHT = Param(0.0, "", float)


@dataclass(frozen=True)
class Command(System):
    """A system that runs a program once for each batch of segments."""

    name = "command"
    accepts_any_parameter = True
    max_concurrent_calls = 4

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
        None, "baseline weights, in place of start", kind=dict, structural=True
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
        """Validate the command, and require exactly one source of weights for n-best output."""
        super().__post_init__()
        object.__setattr__(self, "command", as_arguments(self.command))  # numbers become strings
        if self.nbest_output and (self.start is None) == (self.features is None):
            raise InputError(
                "nbest_output needs the baseline's weights: "
                "either start (a moses.ini) or a features table"
            )

    @property
    def _program(self) -> str:
        """The name of the program: the command's first word."""
        return self.command[0] if self.command else ""

    @cached_property
    def _moses_ini(self) -> WeightsFile | None:
        """The parsed file that the setting `start` names, which holds the baseline weights."""
        if self.start is None:
            return None
        return read_weights(self.start, directory=self.directory)

    @cached_property
    def _template_text(self) -> str:
        return "" if self.template is None else read_text(self.template)

    @property
    def _placeholders(self) -> set[str]:
        """The names of the placeholders in the command, the template and the environment."""
        return set(placeholder_names([self.command, self._template_text, self.env]))

    def check(self, values: Values) -> None:
        """Raise `InputError` if a placeholder has no value, or a parameter has no placeholder."""
        placeholders = self._placeholders
        for placeholder, setting in _SETTING_FOR_PLACEHOLDER.items():
            has_setting = getattr(self, setting) is not None
            if (placeholder in placeholders) != has_setting:
                raise InputError(
                    f"the setting {setting} and the placeholder {{{placeholder}}} go together"
                )
        # The weights in moses.ini reach the program through {weights}, so they count as used.
        ini_weights = self._moses_ini.weights if self._moses_ini else {}
        check_placeholders({*placeholders, *ini_weights}, values, _FILE_PLACEHOLDERS)

    @property
    def moves_words_across_lines(self) -> bool:
        """Whether the command runs Apertium, which moves words from one line to the next."""
        words = " ".join(self.command or ()).split()
        return not self.nbest_output and any(Path(word).name == "apertium" for word in words)

    # Feature weights

    @property
    def gives_nbest(self) -> bool:
        return self.nbest_output

    def weights(self) -> dict[str, float]:
        """Return the baseline weights, from moses.ini or else from the setting `features`."""
        if self._moses_ini is not None:
            return self._moses_ini.weights
        features = self.features or {}
        return {name: _WEIGHT.check(name, value) for name, value in features.items()}

    def sparse_weight(self, name: str) -> float | None:
        """Return the baseline weight of a sparse Moses feature, or None for any other name."""
        # `slots` has the features that moses.ini lists under [weight].
        if self._moses_ini is None or name in self._moses_ini.slots:
            return None
        return self._moses_ini.sparse_weight(name)

    def weights_file(self, values: Values) -> str | None:
        """Return the text of moses.ini with the weights in `values`, or None if there is none.

        A sparse feature is added to the file only if its weight differs from the baseline's.
        """
        if self._moses_ini is None:
            return None
        added_features = {}  # each name, with its number of weights
        for name, value in values.items():
            baseline_weight = self.sparse_weight(name)
            if baseline_weight is not None and baseline_weight != value:
                added_features[name] = 1
        return self._moses_ini.text_with_weights(values, added_features)

    # Detecting changes to the system

    def fingerprint(self) -> str:
        """Return a hash of the settings, the files in `watch`, and Moses's [weight-file]."""
        parts = [super().fingerprint()]
        for name in self.watch or ():
            parts.append(file_digest(Path(self.directory) / str(name)))
        # `external_weights` has the weights from the separate file that [weight-file] names.
        if self._moses_ini and self._moses_ini.external_weights:
            parts.append(repr(self._moses_ini.external_weights))
        return text_digest(parts)

    def code_files(self) -> list[Path]:
        """Return the scripts that the command names.

        They are hashed, so that an edit to one is noticed.
        """
        return script_files(self.command or [], self.directory)

    def file_names(self, values: Values) -> list[str]:
        """Return the texts that may name files which the program reads, such as its model.

        These are the filled-in arguments, template and environment, the text of moses.ini, and the
        program's own path if it is a script on the PATH.
        """
        replacements = {**values, **dict.fromkeys(_FILE_PLACEHOLDERS, "")}
        env_values = [str(value) for value in (self.env or {}).values()]
        templates = [*(self.command or ()), self._template_text, *env_values]
        texts = [fill_placeholders(template, replacements) for template in templates]
        if self.start:
            texts.append(read_text(self.start))
        program_path = shutil.which(self._program)
        if program_path and "/" not in self._program and is_script(Path(program_path)):
            texts.append(program_path)
        return texts

    # Running the program

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Run the program, and return one translation for each source.

        Raise `SystemFailure` if the program fails, or writes the wrong number of lines.
        """
        if self.nbest_output:
            return self.nbest(sources, values).best()
        if self.blank_lines:
            lines, stderr = self._run_with_blank_lines(sources, values)
        else:
            lines, stderr = self._run(sources, values)
        try:
            translations = self._extract_translations(lines)
        except InputError as error:
            raise program_failure(str(error), stderr) from None
        if len(translations) != len(sources):
            cause = f"{self._program} wrote {len(translations)} lines for {len(sources)} segments"
            raise program_failure(cause, stderr)
        return translations

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Run the program, and parse its output as an n-best list that covers every source."""
        lines, stderr = self._run(sources, values)
        try:
            parsed = parse_nbest([lines_to_text(lines)], self._output_name, segments=len(sources))
            # This gives an `NBest` for each parsed file, and raises if a segment has no candidate.
            return group_by_segment([parsed], len(sources), "its input")[0]
        except InputError as error:
            raise program_failure(str(error), stderr) from None

    @property
    def _output_name(self) -> str:
        """How messages refer to the program's output."""
        return f"the output of {self._program}"

    def _extract_translations(self, lines: list[str]) -> list[str]:
        """Return the translations from a known decoder format such as fairseq's, else the lines."""
        table = read_decoder_output(lines, self._output_name)
        if not table:
            return lines
        notice(f"{self._output_name} is read as {table.format}")
        return table.cells(table.header.index("translation"))

    def _run_with_blank_lines(
        self, sources: Sequence[str], values: Values
    ) -> tuple[list[str], str]:
        """Like `_run`, but add a blank line after each source, and remove those from the output."""
        input_lines = []
        for source in sources:
            input_lines += [source, ""]
        lines, stderr = self._run(input_lines, values)
        if any(separator.strip() for separator in lines[1::2]):
            cause = f"{self._program} did not keep the blank line after each segment"
            raise program_failure(cause, stderr)
        return lines[::2], stderr

    def _run(self, sources: Sequence[str], values: Values) -> tuple[list[str], str]:
        """Run the program once on the sources, and return its output lines and its stderr."""
        uses_input_file = "input" in self._placeholders
        uses_output_file = "output" in self._placeholders
        # The most bytes and lines that the program may write for this many segments.
        limit = translation_output_limit(len(sources), self.nbest_output)
        with tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
            files = self._write_input_files(Path(scratch), sources, values)
            replacements: dict[str, Any] = {**values, **files}
            environment = {
                name: fill_placeholders(str(value), replacements)
                for name, value in (self.env or {}).items()
            }
            stdout, stderr = run_program(
                # An argument that becomes empty is dropped, so a parameter can turn a flag off.
                fill_arguments(self.command or [], replacements),
                b"" if uses_input_file else files["input"].read_bytes(),  # its stdin
                timeout=self.timeout,
                directory=self.directory,
                environment=environment,
                output_limit=None if uses_output_file else limit,
            )
            try:
                if not uses_output_file:
                    return decode_lines(stdout, self._output_name), stderr
                if files["output"].exists():
                    return self._read_output_file(files["output"], limit), stderr
            except InputError as error:
                # Drop the advice to save the file as UTF-8, which does not apply to a program.
                cause = str(error).partition("; save it")[0]
                raise program_failure(cause, stderr) from None
        raise program_failure(f"{self._program} wrote no {{output}} file", stderr)

    def _write_input_files(
        self, folder: Path, sources: Sequence[str], values: Values
    ) -> dict[str, Path]:
        """Write {input}, {config} and {weights}, and return the paths of these and of {output}.

        The paths are keyed by placeholder name. A line break inside a source becomes a space.
        """
        files = {name: folder / name for name in _FILE_PLACEHOLDERS}
        files["config"] = files["config"].with_suffix(Path(self.template or "").suffix)
        write_lines(files["input"], (" ".join(source.splitlines()) for source in sources))
        write_text(files["config"], fill_placeholders(self._template_text, {**values, **files}))
        write_text(files["weights"], self.weights_file(values) or "")
        return files

    def _read_output_file(self, path: Path, limit: OutputLimit) -> list[str]:
        """Return the lines of {output}, or raise `InputError` if they exceed the limit.

        An n-best list may be of any size, as it may in `tune --nbest`.
        """
        if self.nbest_output:
            return read_lines(path)
        lines = []
        size = 0
        for line in iter_lines(path):
            lines.append(line)
            size += len(line.encode()) + 1
            if excess := limit.describe_excess(size, len(lines)):
                raise InputError(f"{self._program} wrote {excess}")
        return lines

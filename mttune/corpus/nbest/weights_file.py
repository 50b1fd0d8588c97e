"""Read the feature weights in a decoder's config, and write the config back with new weights.

Three formats are understood:

- a moses.ini, whose `[weight]` section has lines such as `TM0= 0.2 0.3`;
- an old moses.ini, whose sections such as `[weight-t]` hold only numbers;
- a file without sections, such as Joshua's, with lines such as `lm_0 1.2`.

A *label* such as `TM0` has one weight or several. Each weight has a feature name: the label itself
if there is only one, and otherwise `TM0_0`, `TM0_1` and so on.

A *feature function* is a model that Moses declares in its `[feature]` section. A *slot* is a weight
together with its position in the file. An `index` counts lines from 0, and `where` is the config's
name in messages.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from mttune.corpus.files import File
from mttune.corpus.nbest.line import feature_names
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import normalised, read_lines
from mttune.errors import InputError, error_at
from mttune.params import format_value
from mttune.support.files import PathLike
from mttune.support.messages import notice

_WARNING_PREFIX = "# mttune warning: "
_WEIGHT_LIMIT = 1e100  # a weight of this magnitude or more is refused, as infinity is
# For each section of an old moses.ini, the label that its weights have in n-best lists.
_OLD_SECTION_LABELS = {
    "weight-d": "d",
    "weight-l": "lm",
    "weight-t": "tm",
    "weight-w": "w",
    "weight-generation": "g",
}

# A `#` starts a comment only at the start of a line or after white space.
_COMMENT_START = re.compile(r"(?:^|\s)#")
_SECTION_HEADING = re.compile(r"\s*\[(.*)\]\s*")
# A label and `=`, followed by white space or a number: the `LM0=` of `LM0= 0.5` or `LM0=0.5`.
_LABEL_WITH_EQUALS = re.compile(r"\s*(?P<label>\S+?)\s*=(?=\s|[-+.\d]+(?:\s|$))")
# A label and white space, followed by one number and nothing else: the `lm_0 ` of `lm_0 1.2`.
_LABEL_WITH_SPACE = re.compile(r"\s*(?P<label>[^\s=]+)\s+(?=[-+.\d]\S*\s*$)")


@dataclass(frozen=True)
class _Slot:
    """A weight, and where the file has it."""

    line_index: int  # counted from 0
    span: tuple[int, int]  # the start and end of the number in that line
    value: float


@dataclass(frozen=True)
class WeightsFile:
    """A decoder's config, with the position of each weight in it."""

    lines: list[str]  # normalised to NFC; the slots refer to these
    saved_lines: list[str]  # as on disk, so that unchanged lines are written back exactly
    slots: dict[str, _Slot]  # by feature name
    sizes: dict[str, int]  # how many weights each label has
    has_sections: bool  # whether it is a moses.ini
    feature_functions: tuple[str, ...]  # the names of those in its [feature] section
    # The weights in the separate files that [weight-file] names. [weight] overrules them.
    external_weights: Mapping[str, float]

    def sparse_weight(self, name: str) -> float | None:
        """Return the weight of a feature that [weight] lacks, or None if Moses would not accept it.

        The weight comes from [weight-file] if it is there. Otherwise it is 0 for a sparse feature,
        whose name is that of a feature function, an underscore and more, such as `WT_house`.
        """
        if name in self.external_weights:
            return self.external_weights[name]
        has_prefix = any(name.startswith(f"{function}_") for function in self.feature_functions)
        is_dense = re.fullmatch(r"[^_]*_\d+", name)  # a numbered component, such as `TM0_4`
        return 0.0 if has_prefix and not is_dense else None

    @property
    def weights(self) -> dict[str, float]:
        """The weights in the file itself, by feature name."""
        return {name: slot.value for name, slot in self.slots.items()}

    def text_with_weights(self, weights: Mapping[str, float], labels: Mapping[str, int]) -> str:
        """Return the file's text with these weights, and without any earlier warning from mttune.

        `labels` gives the number of weights of each label that the file must have. Those that it
        lacks are added after its last weight.
        """
        lines = list(self.saved_lines)
        # Changed and added lines keep the line ends of a CRLF file.
        carriage_return = "\r" if lines[0].endswith("\r") else ""
        for index, line in self._changed_lines(weights).items():
            lines[index] = line + carriage_return

        separator = "= " if self.has_sections else " "
        new_lines = _weight_lines(weights, self._labels_to_add(weights, labels), separator)
        insert_at = max(slot.line_index for slot in self.slots.values()) + 1
        lines[insert_at:insert_at] = [line + carriage_return for line in new_lines]
        return "\n".join(line for line in lines if not line.startswith(_WARNING_PREFIX))

    def _changed_lines(self, weights: Mapping[str, float]) -> dict[int, str]:
        """Return the new text of each line in which a weight changes, by the line's index."""
        changed: dict[int, str] = {}
        # Going from right to left keeps the spans of a line's earlier weights valid.
        for name, slot in reversed(self.slots.items()):
            if weights.get(name, slot.value) != slot.value:
                line = changed.get(slot.line_index, self.lines[slot.line_index])
                first, stop = slot.span
                changed[slot.line_index] = line[:first] + format_value(weights[name]) + line[stop:]
        return changed

    def _labels_to_add(
        self, weights: Mapping[str, float], labels: Mapping[str, int]
    ) -> dict[str, int]:
        """Return the labels that the file lacks, except those whose [weight-file] weight stays.

        `labels` and the result give the number of weights of each label.
        """
        unchanged_elsewhere = {
            name
            for name, weight in self.external_weights.items()
            if weights.get(name, weight) == weight
        }
        missing = {}
        for label, size in labels.items():
            first_name = feature_names(label, size)[0]
            if first_name not in self.slots and label not in unchanged_elsewhere:
                missing[label] = size
        return missing


def with_warning(text: str, warning: str | None) -> str:
    """Put any warning in a comment above a weights file's text. `read_weights` will show it."""
    return f"{_WARNING_PREFIX}{warning}\n{text}" if warning else text


def new_weights_file(weights: Mapping[str, float], labels: Mapping[str, int]) -> str:
    """Return the text of a moses.ini that has only a [weight] section.

    `labels` gives the number of weights of each label.
    """
    return "\n".join(["[weight]", *_weight_lines(weights, labels, "= "), ""])


def _weight_lines(
    weights: Mapping[str, float], labels: Mapping[str, int], separator: str
) -> list[str]:
    """Return a line such as `TM0= 0.2 0.3` for each label. A missing weight is written as 0.

    `weights` is by feature name. `labels` gives the number of weights of each label.
    """
    lines = []
    for label, size in labels.items():
        values = [format_value(weights.get(name, 0.0)) for name in feature_names(label, size)]
        lines.append(label + separator + " ".join(values))
    return lines


def read_weights(
    path: PathLike, encoding: str | None = None, directory: PathLike = "."
) -> WeightsFile:
    """Read a decoder's config. Raise InputError if it has no weights, or a malformed one.

    `directory` is where the decoder runs. A file named in [weight-file] is looked for there, and
    then beside the config.
    """
    file = File(path, ReadOptions(encoding=encoding))
    lines = [normalised(line) for line in file.lines]
    if lines and lines[0].startswith(_WARNING_PREFIX):
        notice(f"{file.where}: warning: {lines[0].removeprefix(_WARNING_PREFIX)}")
    has_sections = any(line.lstrip().startswith("[") for line in lines)

    parser = _ConfigParser(file.where, has_sections, folders=[Path(directory), Path(path).parent])
    for index, line in enumerate(lines):
        parser.add_line(index, line)
    slots_by_label = parser.tunable_slots()

    slots: dict[str, _Slot] = {}
    for label, label_slots in slots_by_label.items():
        slots.update(zip(feature_names(label, len(label_slots)), label_slots, strict=True))
    if not slots:
        raise InputError(
            f"{file.where}: no weights found;"
            " expected a [weight] section with lines such as 'LM0= 0.5'"
        )
    return WeightsFile(
        lines=lines,
        saved_lines=_lines_as_saved(file),
        slots=slots,
        sizes={label: len(label_slots) for label, label_slots in slots_by_label.items()},
        has_sections=has_sections,
        feature_functions=tuple(parser.component_masks),
        external_weights=parser.sparse_weights,
    )


class _ConfigParser:
    """Collects the weights and the feature functions of a config, one line at a time."""

    def __init__(self, where: str, has_sections: bool, folders: list[Path]) -> None:
        """`where` names the config in messages. `folders` are searched for a [weight-file]."""
        self._where = where
        self._has_sections = has_sections
        self._folders = folders
        self._section = ""
        self._slots_by_label: dict[str, list[_Slot]] = {}
        self._unnamed_counts: Counter[str] = Counter()  # feature functions without a name, by type
        # Each feature function's `tuneable-components`, or an empty list if it gives none.
        self.component_masks: dict[str, list[bool]] = {}
        self.sparse_weights: dict[str, float] = {}  # from [weight-file]

    def add_line(self, index: int, whole_line: str) -> None:
        """Parse the line with this index, as a heading or as a part of the current section."""
        line = _COMMENT_START.split(whole_line)[0]
        if not line.strip():
            return
        if heading := _SECTION_HEADING.fullmatch(line):
            self._section = heading[1].strip().lower()
        elif self._section == "feature":
            self._add_feature_function(line)
        elif self._section == "weight-file":
            self._add_weight_file(index, line.strip())
        elif self._section in _OLD_SECTION_LABELS:
            label_slots = self._slots_by_label.setdefault(_OLD_SECTION_LABELS[self._section], [])
            label_slots += _parse_slots(self._where, index, line)
        elif self._section == "weight" or not self._has_sections:
            self._add_labelled_weights(index, line)

    def tunable_slots(self) -> dict[str, list[_Slot]]:
        """Return each label's weights, without those that `tuneable-components` switches off.

        N-best lists hold only the tunable components, so feature names number only those.
        """
        slots_by_label = dict(self._slots_by_label)
        for label, mask in self.component_masks.items():
            if not mask or label not in slots_by_label:
                continue
            count = len(slots_by_label[label])
            if len(mask) != count:
                raise InputError(
                    f"{self._where}: {label} has {count} weights,"
                    f" but {len(mask)} tuneable-components"
                )
            slots_by_label[label] = list(compress(slots_by_label[label], mask))
        return slots_by_label

    def _add_feature_function(self, line: str) -> None:
        """Record a line of [feature], such as `KENLM name=LM0 path=x.lm order=5`."""
        function_type, *words = line.split()
        options = {}
        for word in words:
            key, _, value = word.partition("=")
            options[key] = value

        # Functions without a name are numbered within their type, as in `WordPenalty0`.
        name = options.get("name") or f"{function_type}{self._unnamed_counts[function_type]}"
        if "name" not in options:
            self._unnamed_counts[function_type] += 1

        flags = options.get("tuneable-components", "").lower().split(",")
        self.component_masks[name] = [flag in ("1", "true", "yes", "y") for flag in flags if flag]

    def _add_weight_file(self, index: int, name: str) -> None:
        """Find and read the file of sparse weights that a line of [weight-file] names."""
        paths = [folder / name for folder in self._folders]
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            raise error_at(self._where, index + 1, f"its weight file {paths[-1]} is not there")
        self.sparse_weights |= _read_sparse_weights(path)

    def _add_labelled_weights(self, index: int, line: str) -> None:
        """Record a line such as `TM0= 0.2 0.3` or `lm_0 1.2`.

        Any other line is an error in a [weight] section, and is skipped in a file without sections.
        """
        match = None
        # Without sections, a line such as `top-n = 300`, with a space before `=`, is a setting.
        if self._has_sections or re.match(r"\s*\S+=", line):
            match = _LABEL_WITH_EQUALS.match(line)
        match = match or _LABEL_WITH_SPACE.match(line)
        if match is None:
            if self._has_sections:
                raise error_at(self._where, index + 1, "expected a weight such as 'LM0= 0.5'")
            return

        label = match["label"]
        if label in self._slots_by_label:
            raise error_at(self._where, index + 1, f"{label} is given twice")
        self._slots_by_label[label] = _parse_slots(self._where, index, line, match.end())


def _read_sparse_weights(path: Path) -> dict[str, float]:
    """Read a file that has a feature's name and its weight on each line."""
    weights = {}
    for index, line in enumerate(read_lines(path)):
        if not line.strip() or line.startswith("#"):
            continue
        words = line.split()
        if len(words) != 2:
            raise error_at(path, index + 1, "expected a feature's name and its weight")
        name, weight_text = words
        weights[name] = _parse_weight(str(path), index, weight_text)
    return weights


def _parse_slots(where: str, line_index: int, line: str, start: int = 0) -> list[_Slot]:
    """Return a slot for each word of `line[start:]`. All of those words must be numbers."""
    return [
        _Slot(line_index, word.span(), _parse_weight(where, line_index, word[0]))
        for word in re.compile(r"\S+").finditer(line, start)
    ]


def _parse_weight(where: str, line_index: int, text: str) -> float:
    """Return a weight, or raise InputError if it is not a finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < _WEIGHT_LIMIT:  # written so that NaN fails too
        cause = f"the weight {text[:40]!r} is not a finite number such as 0.5"
        raise error_at(where, line_index + 1, cause)
    return value


def _lines_as_saved(file: File) -> list[str]:
    """Return a file's lines without normalising them. The lines of a CRLF file keep their CR.

    `file.text` has no byte-order mark, which Moses could not read.
    """
    text = file.text
    return text.split("\n" if "\n" in text else "\r")

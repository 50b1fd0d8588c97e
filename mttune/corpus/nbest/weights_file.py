"""Feature weights in a decoder's own config: moses.ini (old and new), or `name value` lines as in Joshua."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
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

_WARNING = "# mttune warning: "
_OLD_SECTIONS = {
    "weight-d": "d",
    "weight-l": "lm",
    "weight-t": "tm",
    "weight-w": "w",
    "weight-generation": "g",
}
_NAMED = re.compile(r"\s*(\S+?)\s*=(?=\s|[-+.\d]+(?:\s|$))")
_SPACED = re.compile(r"\s*([^\s=]+)\s+(?=[-+.\d]\S*\s*$)")


@dataclass(frozen=True)
class _Slot:
    """Where a weight is written."""

    line: int
    span: tuple[int, int]
    value: float


@dataclass(frozen=True)
class WeightsFile:
    lines: list[str]
    slots: dict[str, _Slot]
    sizes: dict[str, int]  # how many weights each label has
    has_sections: bool
    saved_lines: list[str]  # as on disk, to give back what we do not change exactly as it was
    functions: tuple[str, ...] = ()  # the names of its feature functions
    elsewhere: Mapping[str, float] = field(
        default_factory=dict
    )  # from its [weight-file], which [weight] overrules

    def sparse_weight(self, name: str) -> float | None:
        """Of a feature that [weight] lacks. Moses takes one only if its name starts with a feature function's."""
        has_prefix = any(name.startswith(f"{function}_") for function in self.functions)
        is_sparse = has_prefix and not re.fullmatch(r"[^_]*_\d+", name)
        return self.elsewhere.get(name, 0.0 if is_sparse else None)

    @property
    def weights(self) -> dict[str, float]:
        return {name: slot.value for name, slot in self.slots.items()}

    def rewritten(self, weights: Mapping[str, float], labels: Mapping[str, int]) -> str:
        """The file with these weights. Features in `labels` that it lacks are added after its last weight."""
        edited: dict[int, str] = {}
        for name, slot in reversed(self.slots.items()):
            if weights.get(name, slot.value) != slot.value:
                line = edited.get(slot.line, self.lines[slot.line])
                edited[slot.line] = (
                    line[: slot.span[0]] + format_value(weights[name]) + line[slot.span[1] :]
                )
        lines = list(self.saved_lines)
        ending = "\r" if lines[0].endswith("\r") else ""
        for index, line in edited.items():
            lines[index] = line + ending
        lacking = {
            label: size
            for label, size in labels.items()
            if feature_names(label, size)[0] not in self.slots
        }
        unchanged = {
            label
            for label, weight in self.elsewhere.items()
            if weights.get(label, weight) == weight
        }
        lacking = {label: size for label, size in lacking.items() if label not in unchanged}
        after = max(slot.line for slot in self.slots.values()) + 1
        added = _weight_lines(weights, lacking, "= " if self.has_sections else " ")
        lines[after:after] = [line + ending for line in added]
        return "\n".join(line for line in lines if not line.startswith(_WARNING))


def with_warning(text: str, warning: str | None) -> str:
    """A weights file, under a comment that `read_weights` passes on."""
    return f"{_WARNING}{warning}\n{text}" if warning else text


def new_weights_file(weights: Mapping[str, float], labels: Mapping[str, int]) -> str:
    """A moses.ini that holds nothing but weights."""
    return "\n".join(["[weight]", *_weight_lines(weights, labels, "= "), ""])


def _weight_lines(weights: Mapping[str, float], labels: Mapping[str, int], joint: str) -> list[str]:
    return [
        label
        + joint
        + " ".join(format_value(weights.get(name, 0.0)) for name in feature_names(label, size))
        for label, size in labels.items()
    ]


def read_weights(
    path: PathLike, encoding: str | None = None, directory: PathLike = "."
) -> WeightsFile:
    """`directory` is where the decoder runs."""
    file = File(path, ReadOptions(encoding=encoding))
    where = file.where
    lines = [normalised(line) for line in file.lines]
    if lines and lines[0].startswith(_WARNING):
        notice(f"{where}: warning: {lines[0].removeprefix(_WARNING)}")
    has_sections = any(line.lstrip().startswith("[") for line in lines)
    by_label: dict[str, list[_Slot]] = {}
    section, function_lines, elsewhere = "", list[list[str]](), dict[str, float]()
    for index, whole in enumerate(lines):
        line = re.split(r"(?:^|\s)#", whole)[0]
        if heading := re.fullmatch(r"\s*\[(.*)\]\s*", line):
            section = heading[1].strip().lower()
        elif line.strip() and section == "feature":
            function_lines.append(line.split())
        elif line.strip() and section == "weight-file":
            places = [Path(folder, line.strip()) for folder in (directory, Path(path).parent)]
            elsewhere |= _sparse_file(places, where, index)
        elif line.strip() and section in _OLD_SECTIONS:
            by_label.setdefault(_OLD_SECTIONS[section], []).extend(_slots(where, index, line, 0))
        elif line.strip() and (section == "weight" or not has_sections):
            found = _weight_name(line, has_sections)
            if found is None and has_sections:
                raise error_at(where, index + 1, "expected a weight such as 'LM0= 0.5'")
            if found is not None:
                if found[1] in by_label:
                    raise error_at(where, index + 1, f"{found[1]} is given twice")
                by_label[found[1]] = _slots(where, index, line, found.end())
    functions = _feature_functions(function_lines)
    for label, mask in functions.items():
        if (
            mask and label in by_label
        ):  # lists hold only these components, so they are numbered among themselves
            if len(mask) != (count := len(by_label[label])):
                raise InputError(
                    f"{where}: {label} has {count} weights, but {len(mask)} tuneable-components"
                )
            by_label[label] = list(compress(by_label[label], mask))
    slots = {
        name: slot
        for label, group in by_label.items()
        for name, slot in zip(feature_names(label, len(group)), group, strict=True)
    }
    if not slots:
        raise InputError(
            f"{where}: no weights found; expected a [weight] section with lines such as 'LM0= 0.5'"
        )
    sizes = {label: len(group) for label, group in by_label.items()}
    return WeightsFile(
        lines, slots, sizes, has_sections, _as_saved(file), tuple(functions), elsewhere
    )


def _feature_functions(lines: list[list[str]]) -> dict[str, list[bool]]:
    """By name, each with its tuneable-components if it has any. One without a name is numbered within its type."""
    unnamed: Counter[str] = Counter()
    functions = {}
    for kind, *words in lines:
        options = dict(word.partition("=")[::2] for word in words)
        name = options.get("name") or f"{kind}{unnamed[kind]}"
        unnamed[kind] += "name" not in options
        components = options.get("tuneable-components", "").split(",")
        functions[name] = [each.lower() in ("1", "true", "yes", "y") for each in components if each]
    return functions


def _sparse_file(places: list[Path], where: str, index: int) -> dict[str, float]:
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise error_at(where, index + 1, f"its weight file {places[-1]} is not there")
    weights = {}
    for number, line in enumerate(read_lines(path)):
        if line.strip() and not line.startswith("#"):
            if len(line.split()) != 2:
                raise error_at(path, number + 1, "expected a feature's name and its weight")
            weights[line.split()[0]] = _slots(str(path), number, line.split()[1], 0)[0].value
    return weights


def _weight_name(line: str, has_sections: bool) -> re.Match[str] | None:
    """Outside a moses.ini, `key = value` with a space before the sign is a setting, not a weight."""
    if has_sections or re.match(r"\s*\S+=", line):
        return _NAMED.match(line) or _SPACED.match(line)
    return _SPACED.match(line)


def _slots(where: str, index: int, line: str, start: int) -> list[_Slot]:
    slots = []
    for token in re.compile(r"\S+").finditer(line, start):
        try:
            value = float(token[0])
        except ValueError:
            value = math.nan
        if not abs(value) < 1e100:
            raise error_at(
                where, index + 1, f"the weight {token[0][:40]!r} is not a finite number such as 0.5"
            )
        slots.append(_Slot(index, token.span(), value))
    return slots


def _as_saved(file: File) -> list[str]:
    """Return the lines with their own line ends and accents. A byte-order mark would stop Moses."""
    text = file.text
    return text.split("\n" if "\n" in text else "\r")

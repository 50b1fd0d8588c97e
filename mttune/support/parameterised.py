"""The base of metrics and systems."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import unknown
from mttune.params import Param, Values, show
from mttune.support.files import file_digest


@dataclass(frozen=True)
class Parameterised:
    """A frozen dataclass whose `param` fields are checked on creation."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Param]:
        return {
            field.name: field.metadata["param"]
            for field in dataclasses.fields(cls)
            if "param" in field.metadata
        }

    @classmethod
    def own_names(cls, name: str) -> list[str]:
        """The parameters that a user's name stands for, where a paper spells them otherwise."""
        return [name]

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        """An instance from the user's settings, with paths taken relative to `base`."""
        declared = cls.declared()
        checked = {}
        # Whatever runs the user's programs or modules looks for them beside the file that names them.
        beside = {"directory": "."} if "directory" in declared else {}
        given = {own: value for name, value in settings.items() for own in cls.own_names(name)}
        for name, value in (beside | given).items():
            if name not in declared:
                raise unknown("setting", name, declared)
            checked[name] = declared[name].check(name, value)
            if declared[name].kind is Path and checked[name]:
                checked[name] = str((base or Path()) / os.path.expanduser(checked[name]))  # noqa: PTH111
        return cls(**checked)

    def parameters(self) -> dict[str, Param]:
        """Every parameter by name, with this instance's value as its default."""
        declared = self.declared()
        return {
            name: dataclasses.replace(each, default=getattr(self, name))
            for name, each in declared.items()
        }

    def with_values(self, values: Values) -> Self:
        """A copy with some of `parameters()` changed."""
        declared = self.declared()
        for name in values:
            if name not in declared:
                raise unknown("parameter", name, declared)
        return dataclasses.replace(self, **values)

    def signed_settings(self) -> dict[str, str]:
        """Every setting that can change a result, with files as hashes of their content."""
        return {
            name: "none"
            if p.default is None
            else file_digest(p.default)
            if p.kind is Path
            else show(p.default)
            for name, p in self.parameters().items()
            if p.signed
        }

"""The base class of metrics, systems and objectives, which handles their parameters.

A subclass is a frozen dataclass that declares each parameter as a field made with `mttune.param`.
That stores a `Param` (its default, type, valid values and search range) in the field's metadata.

A "signature" is the string that lists every setting behind a result, as in sacreBLEU.
"""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import unknown_name_error
from mttune.params import Param, Values, format_value
from mttune.support.files import file_digest


@dataclass(frozen=True)
class Parameterised:
    """A frozen dataclass whose `param` fields are validated and converted on creation."""

    def __post_init__(self) -> None:
        for name, declaration in self.declared().items():
            # `check` parses text into the declared type, and raises InputError if it is invalid.
            value = declaration.check(name, getattr(self, name))
            object.__setattr__(self, name, value)  # the dataclass is frozen

    @classmethod
    def declared(cls) -> dict[str, Param]:
        """Return the declaration of each of the class's parameters, by name."""
        return {
            field.name: field.metadata["param"]
            for field in dataclasses.fields(cls)
            if "param" in field.metadata
        }

    @classmethod
    def own_names(cls, name: str) -> list[str]:
        """Return the parameters that a name typed by the user refers to: by default, just itself.

        A subclass overrides this to accept aliases, such as the names in its paper.
        """
        return [name]

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        """Return an instance with the user's settings. Relative paths start from the folder `base`.

        Raise InputError for an unknown setting or an invalid value.
        """
        declarations = cls.declared()
        values = {}
        if "directory" in declarations:
            # By default, look for the user's programs and modules in `base`.
            values["directory"] = "."
        for name, value in settings.items():
            for parameter in cls.own_names(name):
                values[parameter] = value

        arguments = {}
        for name, value in values.items():
            if name not in declarations:
                raise unknown_name_error("setting", name, declarations)
            argument = declarations[name].check(name, value)
            if declarations[name].kind is Path and argument:
                argument = str((base or Path()) / os.path.expanduser(argument))  # noqa: PTH111
            arguments[name] = argument
        return cls(**arguments)

    def parameters(self) -> dict[str, Param]:
        """Return each parameter's declaration by name, with its current value as the `default`."""
        return {
            name: dataclasses.replace(declaration, default=getattr(self, name))
            for name, declaration in self.declared().items()
        }

    def with_values(self, values: Values) -> Self:
        """Return a copy with these parameters changed. Raise InputError for an unknown name."""
        declarations = self.declared()
        for name in values:
            if name not in declarations:
                raise unknown_name_error("parameter", name, declarations)
        return dataclasses.replace(self, **values)

    def signed_settings(self) -> dict[str, str]:
        """Return the settings that go into the signature, as text: all that can change a result.

        A file is represented by a hash of its content. A parameter with `signed=False` is left out.
        """
        settings = {}
        for name, parameter in self.parameters().items():
            if not parameter.signed:
                continue
            value = parameter.default  # `parameters` puts the current value here
            if value is None:
                settings[name] = "none"
            elif parameter.kind is Path:
                settings[name] = file_digest(value)
            else:
                settings[name] = format_value(value)
        return settings

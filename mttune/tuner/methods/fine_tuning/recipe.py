"""A config's [fine_tune] table, loaded and checked."""

from dataclasses import dataclass, replace

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Param
from mttune.pipeline.config.keys import Config, FineTuneConfig, Origin
from mttune.pipeline.config.loading import load_data
from mttune.pipeline.config.parameters import resolve_parameters, starting_at_first
from mttune.search.space import distributions
from mttune.support.files import text_digest

RATE = "learning_rate"
EPOCHS = "epochs"

_DECLARED = {
    RATE: Param(
        2e-3,
        "the largest step, relative to the weights",
        float,
        low=0,
        search=(1e-3, 4e-3),
        log=True,
    ),
    EPOCHS: Param(4, "passes over the text", int, low=1, search=(2, 6)),
}


@dataclass(frozen=True)
class Recipe:
    """How a model is to be trained."""

    table: FineTuneConfig
    space: dict[str, Param]  # with the first training's values as its defaults
    general: Corpus | None  # text on which the model must not get worse
    precedes_search: bool  # a search of the trained model's settings follows
    precedes_corrections: bool

    @property
    def identity(self) -> str:
        """A hash of what must not change in a resumed run."""
        ranges = [
            (param.default, param.search_range, param.choices, param.log)
            for param in self.space.values()
        ]
        parts: list[object] = [ranges, self.general and (self.general.digest, self.table.max_loss)]
        if (
            self.table.precision != "float32"
        ):  # left out by default, so that earlier runs still match
            parts.append(self.table.precision)
        return text_digest(map(repr, parts))


def load_recipe(
    config: Config, origin: Origin, table: FineTuneConfig, precedes_search: bool
) -> Recipe:
    space = _space(table, origin)
    general = (
        load_data(table.general, "general", config, origin, {}, True) if table.general else None
    )
    if general and general.sources is None:
        raise origin.error(("fine_tune", "general"), "the general text needs its source too")
    return Recipe(table, space, general, precedes_search, config.corrections is not None)


def _space(table: FineTuneConfig, origin: Origin) -> dict[str, Param]:
    """Return the learning rate and the epochs, each with the range that is searched."""
    entries = {name: entry for name in _DECLARED if (entry := getattr(table, name))}
    for name, entry in entries.items():
        holds_default = (entry.low or 0) <= _DECLARED[name].default <= (entry.high or np.inf)
        if entry.choices or not holds_default:
            entries[name] = starting_at_first(entry)

    parameters = resolve_parameters(entries, _DECLARED, {}, False, origin)
    space = replace(parameters, named=tuple(_DECLARED)).space()
    for name in parameters.frozen:
        fixed = space[name].default
        space[name] = replace(space[name], search=(fixed, fixed))
    try:
        distributions(space)
    except InputError as error:
        raise origin.error(("fine_tune",), error) from None
    return space

"""Loading and checking a config's [fine_tune] table.

`origin` is where the config came from. Its `error` points at the line of a key.
"""

from dataclasses import dataclass, replace

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Param
from mttune.pipeline.config.keys import Config, FineTuneConfig
from mttune.pipeline.config.loading import load_data
from mttune.pipeline.config.parameters import resolve_parameters, with_first_value_as_start
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.search.space import distributions
from mttune.support.files import text_digest

LEARNING_RATE = "learning_rate"
EPOCHS = "epochs"

# The hyperparameters, with their initial values and the ranges that are searched by default.
_HYPERPARAMETERS = {
    LEARNING_RATE: Param(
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
    """How a model is to be trained, and what follows its training."""

    table: FineTuneConfig  # the config's own [fine_tune] table
    space: dict[str, Param]  # the hyperparameters, with the first training's values as defaults
    general: Corpus | None  # general-domain text, on which the model must not get worse
    precedes_search: bool  # a search of the trained model's decoding settings follows
    precedes_corrections: bool  # corrections are learned for the trained model's output

    @property
    def fingerprint(self) -> str:
        """A hash of the settings that must not change in a resumed run."""
        ranges = [
            (param.default, param.search_range, param.choices, param.log)
            for param in self.space.values()
        ]
        general_constraint = (self.general.digest, self.table.max_loss) if self.general else None
        parts: list[object] = [ranges, general_constraint]
        # The default precision is left out, so that runs from before this option still match.
        if self.table.precision != "float32":
            parts.append(self.table.precision)
        parts += [(name, param.step) for name, param in self.space.items() if param.step]
        return text_digest(map(repr, parts))


def load_recipe(
    config: Config, origin: ConfigOrigin, table: FineTuneConfig, precedes_search: bool
) -> Recipe:
    """Return the recipe of a [fine_tune] table, with any general-domain text read from its file.

    `precedes_search` says that a search of decoding settings follows the training.
    """
    space = _search_space(table, origin)
    general = None
    if table.general:
        general = load_data(table.general, "general", config, origin, {}, needs_references=True)
    if general and general.sources is None:
        raise origin.error(("fine_tune", "general"), "the general text needs its source too")
    return Recipe(
        table=table,
        space=space,
        general=general,
        precedes_search=precedes_search,
        precedes_corrections=config.corrections is not None,
    )


def _search_space(table: FineTuneConfig, origin: ConfigOrigin) -> dict[str, Param]:
    """Return the learning rate and the epochs, each with the range that is searched."""
    entries = {}
    for name, param in _HYPERPARAMETERS.items():
        entry = getattr(table, name)
        if not entry:
            continue
        includes_default = (entry.low or 0) <= param.default <= (entry.high or np.inf)
        if entry.choices or not includes_default:
            # The first training then takes its first choice, or the low end of its range.
            entry = with_first_value_as_start(entry)
        entries[name] = entry

    # There are no feature weights ({}), and no other names are accepted (False).
    parameters = resolve_parameters(entries, _HYPERPARAMETERS, {}, False, origin)
    # Naming both puts both in the space, whichever the table mentions.
    space = replace(parameters, named=tuple(_HYPERPARAMETERS)).space()
    # Every trial needs both values, so a fixed one is searched over a range of one point.
    for name in parameters.frozen:
        fixed = space[name].default
        space[name] = replace(space[name], search=(fixed, fixed))
    try:
        distributions(space)  # only to check that Optuna can sample them
    except InputError as error:
        raise origin.error(("fine_tune",), error) from None
    return space

"""The `cost` objective: what a paid service charges, at the prices in a config's `[prices]`.

A "trial" is one set of parameter values that a search tries. The model may be one of those
parameters, so trials may be charged at different rates.
"""

from dataclasses import dataclass, field, replace
from typing import Self

from mttune.errors import InputError
from mttune.objectives.base import Objective, SearchSetup, TrialOutput
from mttune.params import Values

_SEGMENTS_PER_COST = 1000  # the cost of a single segment would be a tiny fraction
_UNITS_PER_PRICE = 1_000_000  # the tokens or characters that a price is for


@dataclass(frozen=True)
class _Rates:
    """One model's price for a million of each unit, and 0 for units that it does not charge for."""

    input_tokens: float = 0.0
    output_tokens: float = 0.0
    characters: float = 0.0

    def __str__(self) -> str:
        """Return the rates as they appear in the objective's signature."""
        return f"{self.input_tokens!r},{self.output_tokens!r},{self.characters!r}"


@dataclass(frozen=True)
class Cost(Objective):
    """What 1,000 segments cost, in the currency of [prices]."""

    name = "cost"
    unit = f"for {_SEGMENTS_PER_COST:,} segments"
    needs_usage = True

    # Both are set by `prepare`.
    _setup: SearchSetup | None = field(default=None, kw_only=True, repr=False, compare=False)
    _signature: str = field(default="", kw_only=True, repr=False)

    def prepare(self, setup: SearchSetup) -> Self:
        """Return a copy that knows the prices. Raise InputError if a searched model has none."""
        # `setup.settings` are sets of parameter values that together include every model that the
        # search may choose.
        rates_by_model = dict(_model_and_rates(values, setup) for values in setup.settings)
        fields = [f"{model}:{rates_by_model[model]}" for model in sorted(rates_by_model)]
        return replace(self, _setup=setup, _signature="|".join([self.name, *fields]))

    def measure(self, output: TrialOutput) -> float:
        """Return the charge for the trial's usage, scaled to 1,000 segments."""
        usage = output.usage
        assert self._setup is not None and usage is not None
        model, rates = _model_and_rates(output.values, self._setup)
        charges_for_tokens = rates.input_tokens or rates.output_tokens
        if charges_for_tokens and usage.requests and not usage.tokens:
            raise InputError(
                f"the replies of {model} do not say how many tokens they used,"
                " so its cost is unknown; leave that objective out"
            )
        charge = (
            rates.input_tokens * usage.input_tokens
            + rates.output_tokens * usage.output_tokens
            + rates.characters * usage.characters
        )
        return charge / _UNITS_PER_PRICE * _SEGMENTS_PER_COST / len(output.segments)

    def signature(self) -> str:
        """Return the name and the rates of the searched models. Other prices are left out."""
        return self._signature


def _model_and_rates(values: Values, setup: SearchSetup) -> tuple[str, _Rates]:
    """Return the model that the system uses with these parameter values, and its rates.

    Raise InputError if its price is missing, or is for the wrong unit. Where the system cannot tell
    which unit its service counts, a price without an `output` is taken to be for characters.
    """
    assert setup.system is not None
    model, unit = setup.system.billing(values)  # the unit is "tokens", "characters" or None
    token_example = f'"{model}" = {{ input = 0.15, output = 0.6 }}, for a million tokens'
    character_example = f'"{model}" = {{ input = 20 }}, for a million characters of source text'

    price = setup.prices.get(model)
    if price is None:
        examples = {
            "tokens": token_example,
            "characters": character_example,
            None: f"{token_example}, or {character_example}",
        }
        raise InputError(f"[prices] has no price for {model}; add one like {examples[unit]}")
    if unit == "tokens" and price.output is None:
        raise InputError(
            f"{model} is paid for by tokens, so its price needs an output too, like {token_example}"
        )
    if unit == "characters" and price.output:
        raise InputError(
            f"{model} is paid for by characters, so its price has no output;"
            f" write {character_example}"
        )

    if unit == "characters" or price.output is None:
        return model, _Rates(characters=price.input)
    return model, _Rates(input_tokens=price.input, output_tokens=price.output)

"""A paid service's charges as an objective."""

from dataclasses import dataclass, field, replace
from typing import Self

from mttune.errors import InputError
from mttune.objectives.base import Objective, SearchSetup, TrialOutput
from mttune.params import Values

_SEGMENTS = 1000  # that a cost is given for, so that it is no tiny fraction
_PRICED_UNITS = 1_000_000  # the tokens or characters that a price is for


@dataclass(frozen=True)
class _Rates:
    """What a million of each costs."""

    input_tokens: float = 0.0
    output_tokens: float = 0.0
    characters: float = 0.0

    def __str__(self) -> str:
        return f"{self.input_tokens!r},{self.output_tokens!r},{self.characters!r}"


@dataclass(frozen=True)
class Cost(Objective):
    """What 1,000 segments cost, in the currency of [prices]."""

    name = "cost"
    needs_usage = True

    _setup: SearchSetup | None = field(default=None, kw_only=True, repr=False, compare=False)
    _signature: str = field(default="", kw_only=True, repr=False)

    def prepare(self, setup: SearchSetup) -> Self:
        """Check that every model in the search has a price. The prices of others do not count."""
        rates = dict(_rates_for(values, setup) for values in setup.settings)
        signed = [f"{model}:{rates[model]}" for model in sorted(rates)]
        return replace(self, _setup=setup, _signature="|".join([self.name, *signed]))

    def measure(self, output: TrialOutput) -> float:
        usage = output.usage
        assert self._setup is not None and usage is not None
        model, rates = _rates_for(output.values, self._setup)
        if (rates.input_tokens or rates.output_tokens) and usage.requests and not usage.tokens:
            raise InputError(
                f"the replies of {model} do not say how many tokens they used, so its cost is unknown;"
                " leave that objective out"
            )
        charge = (
            rates.input_tokens * usage.input_tokens
            + rates.output_tokens * usage.output_tokens
            + rates.characters * usage.characters
        )
        return charge / _PRICED_UNITS * _SEGMENTS / len(output.segments)

    def signature(self) -> str:
        return self._signature


def _rates_for(values: Values, setup: SearchSetup) -> tuple[str, _Rates]:
    """Return the model that a setting uses, and its rates.

    Where the system cannot tell what its service counts, a price without an output is for characters.
    """
    assert setup.system is not None
    model, unit = setup.system.billing(values)
    for_tokens = f'"{model}" = {{ input = 0.15, output = 0.6 }}, for a million tokens'
    for_characters = f'"{model}" = {{ input = 20 }}, for a million characters of source text'

    price = setup.prices.get(model)
    if price is None:
        examples = {
            "tokens": for_tokens,
            "characters": for_characters,
            None: f"{for_tokens}, or {for_characters}",
        }
        raise InputError(f"[prices] has no price for {model}; add one like {examples[unit]}")
    if unit == "tokens" and price.output is None:
        raise InputError(
            f"{model} is paid for by tokens, so its price needs an output too, like {for_tokens}"
        )
    if unit == "characters" and price.output:
        raise InputError(
            f"{model} is paid for by characters, so its price has no output; write {for_characters}"
        )

    if unit == "characters" or price.output is None:
        return model, _Rates(characters=price.input)
    return model, _Rates(input_tokens=price.input, output_tokens=price.output)

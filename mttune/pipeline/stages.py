"""System, choose, correct: the one way that text goes through a pipeline, whether it is stored or still in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Check
from mttune.corrections.learner import Learner
from mttune.corrections.model import Model
from mttune.errors import InputError
from mttune.language.encoder.masked import load_masked_model
from mttune.params import Param
from mttune.pipeline.config.post_edits import in_order_of
from mttune.rerank.engines import EngineChoice
from mttune.support.files import PathLike

Texts = Sequence[str]

_MIN_CHANCE = Param(
    0.0, "least chance that the post-editor would make a change", float, low=0, high=1
)


@dataclass(frozen=True)
class Stages:
    """By default there is no system, one engine, and nothing to correct."""

    system: Callable[[Texts, Texts | None], list[str]] | None = (
        None  # of the sources and their document ids
    )
    choice: EngineChoice | None = None
    corrections: Model = field(default_factory=Model)
    lang: str | None = None  # of the post-edits, where it was known

    def translate(self, sources: Texts, docs: Texts | None = None) -> list[str]:
        return self.correct([self.decode(sources, docs)], sources)

    def decode(self, sources: Texts, docs: Texts | None = None) -> list[str]:
        if self.system is None:
            raise InputError(
                "this run has no system that decodes, so it cannot translate; give it output to correct"
            )
        return self.system(sources, docs)

    def choose(self, outputs: Sequence[Texts]) -> tuple[list[int], list[str]]:
        """Each segment's engine, by its place in `outputs` and in the choice, and its translation."""
        numbers = (
            self.choice.choose(outputs).tolist()
            if self.choice and outputs[0]
            else [0] * len(outputs[0])
        )
        return numbers, [outputs[engine][segment] for segment, engine in enumerate(numbers)]

    def correct(self, outputs: Sequence[Texts], sources: Texts | None) -> list[str]:
        """The chosen translations of a whole job, corrected."""
        return [
            draft.text
            for draft in self.corrections.correct(self.choose(outputs)[1], sources, as_job=True)
        ]

    def lined_up(
        self, outputs: Mapping[str, Texts], sources: Texts | None, run: PathLike
    ) -> list[Texts]:
        """A user's output by name, checked and put in the order that `correct` takes."""
        if self.corrections.needs_sources and sources is None:
            raise InputError(
                f"the corrections in {run} were learned with the source text, so they need it (-s FILE)"
            )
        if len(outputs) > 1 and not self.choice:
            names = ", ".join(outputs)
            raise InputError(
                f"{run} is for one engine's output, and there are {len(outputs)}: {names}; pick one"
            )
        return in_order_of(
            self.choice.engines if self.choice else ["one engine's"], outputs, "the new text"
        )

    def adjusted(
        self, constraints: Constraints, min_chance: float = 0.0, check: str | None = None
    ) -> Self:
        """With what a user asks for beyond the run's own."""
        model, min_chance = self.corrections, _MIN_CHANCE.check("min_chance", min_chance)
        model = replace(model, constraints=model.constraints + constraints, min_chance=min_chance)
        return replace(
            self, corrections=replace(model, check=_fluency_check(check) if check else None)
        )

    @property
    def learner(self) -> Learner:
        return self.corrections.learner


def _fluency_check(spec: str) -> Check:
    name = spec.removesuffix(":fetch=true")
    return load_masked_model(name, fetch=name != spec).reads_as_well

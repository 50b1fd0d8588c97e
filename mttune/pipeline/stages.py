"""The stages that text goes through: a system, a choice among engines, and learned corrections.

Every command runs text through `Stages`, whether they were just learned or were read from a run
folder. An *engine* is one of several MT systems whose output the user supplies. A *job* is a text
that is corrected whole, before any of it is post-edited.

`Stages.corrections` holds a learner, which proposes changes, a policy, which says which of them are
made, and the user's forbidden and forced terms.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import UserCheck
from mttune.corrections.learner import Learner
from mttune.corrections.model import CorrectionModel
from mttune.errors import InputError
from mttune.language.encoder.masked import load_masked_model
from mttune.params import Param
from mttune.pipeline.config.post_edits import in_engine_order
from mttune.rerank.engines import EngineChoice
from mttune.support.files import PathLike

Texts = Sequence[str]
# Translates sources, given their document ids or None.
Translator = Callable[[Texts, Texts | None], list[str]]

# Validates the option `min_chance`.
_MIN_PROBABILITY = Param(
    0.0, "least probability that the post-editor would make a change", float, low=0, high=1
)


@dataclass(frozen=True)
class Stages:
    """A pipeline's three stages. By default there is no system, one engine, and no correction."""

    system: Translator | None = None
    choice: EngineChoice | None = None  # picks one engine's output for each segment
    corrections: CorrectionModel = field(default_factory=CorrectionModel)
    lang: str | None = None  # of the post-edits, where it was known

    def decode(self, sources: Texts, docs: Texts | None = None) -> list[str]:
        """Return the system's uncorrected translations. Raise InputError if there is no system."""
        if self.system is None:
            raise InputError(
                "this run has no system that decodes, so it cannot translate;"
                " give it output to correct"
            )
        return self.system(sources, docs)

    def choose(self, outputs: Sequence[Texts]) -> tuple[list[int], list[str]]:
        """Return the index of the engine that is chosen for each segment, and its translation.

        `outputs` has each engine's text, in the order of `choice.engines`. Without a choice, the
        first is taken.
        """
        segment_count = len(outputs[0])
        if self.choice and segment_count:
            engines = self.choice.choose(outputs).tolist()
        else:
            engines = [0] * segment_count
        return engines, [outputs[engine][segment] for segment, engine in enumerate(engines)]

    def correct(self, outputs: Sequence[Texts], sources: Texts | None) -> list[str]:
        """Choose among the engines' outputs, and return the chosen text, corrected as one job.

        `outputs` is as for `choose`.
        """
        _, chosen = self.choose(outputs)
        drafts = self.corrections.correct(chosen, sources, as_job=True)
        return [draft.text for draft in drafts]

    def order_outputs(
        self, outputs: Mapping[str, Texts], sources: Texts | None, run: PathLike
    ) -> list[Texts]:
        """Return the user's named outputs in the order of the engines, as `correct` takes them.

        Raise InputError, naming the folder `run`, if they do not match the engines, or if the
        corrections need sources and there are none.
        """
        if self.corrections.needs_sources and sources is None:
            raise InputError(
                f"the corrections in {run} were learned with the source text,"
                " so they need it (-s FILE)"
            )
        if len(outputs) > 1 and not self.choice:
            names = ", ".join(outputs)
            raise InputError(
                f"{run} is for one engine's output, and there are {len(outputs)}: {names}; pick one"
            )
        # Without a choice there is one engine, whose stand-in name only a message could show.
        engines = self.choice.engines if self.choice else ["one engine's"]
        return in_engine_order(engines, outputs, "the new text")

    def with_user_options(
        self, constraints: Constraints, min_chance: float = 0.0, check: str | None = None
    ) -> Self:
        """Return a copy whose corrections also obey the user's options.

        constraints: forbidden and forced terms, beyond the run's own.
        min_chance: the least probability that the post-editor would make a change.
        check: the name of a masked language model that must approve each change's fluency.
        """
        # This raises InputError unless it is a number from 0 to 1.
        min_chance = _MIN_PROBABILITY.check("min_chance", min_chance)
        corrections = replace(
            self.corrections,
            constraints=self.corrections.constraints + constraints,
            min_chance=min_chance,
            check=_load_fluency_check(check) if check else None,
        )
        return replace(self, corrections=corrections)

    @property
    def learner(self) -> Learner:
        """The part of the corrections that learns from post-edits and proposes changes."""
        return self.corrections.learner


def _load_fluency_check(spec: str) -> UserCheck:
    """Return a masked language model's test of fluency. `NAME:fetch=true` may download it.

    The test takes a text before and after a change, and returns whether the change may be made.
    """
    name = spec.removesuffix(":fetch=true")
    may_download = name != spec
    return load_masked_model(name, fetch=may_download).keeps_fluency

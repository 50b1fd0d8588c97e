"""System, choose, correct: the one way that text goes through a pipeline, whether it is stored or still in memory."""

import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from mttune.corpus.languages import language_code
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.testset import is_file
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import Check
from mttune.corrections.learner import Learner, replay
from mttune.corrections.model import Model
from mttune.corrections.policy import Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.storage import load_learner, open_model, post_edits_in, save_learner
from mttune.errors import InputError
from mttune.language.encoder.masked import load_masked_model
from mttune.params import Param
from mttune.pipeline.config.post_edits import in_order_of
from mttune.pipeline.folder import LOG, MODEL, OLD_MODEL
from mttune.pipeline.log import read_log, write_log
from mttune.pipeline.migration.corrections import read_format_1, with_policy
from mttune.rerank.engines import EngineChoice, feature_names
from mttune.support.files import PathLike, replacing, text_digest
from mttune.support.messages import notice

Texts = Sequence[str]

_MIN_CHANCE = Param(0.0, "least chance that the post-editor would make a change", float, low=0, high=1)


@dataclass(frozen=True)
class Stages:
    """By default there is no system, one engine, and nothing to correct."""

    system: Callable[[Texts, Texts | None], list[str]] | None = None  # of the sources and their document ids
    choice: EngineChoice | None = None
    corrections: Model = field(default_factory=Model)
    lang: str | None = None  # of the post-edits, where it was known

    def translate(self, sources: Texts, docs: Texts | None = None) -> list[str]:
        return self.correct([self.decode(sources, docs)], sources)

    def decode(self, sources: Texts, docs: Texts | None = None) -> list[str]:
        if self.system is None:
            raise InputError("this run has no system that decodes, so it cannot translate; give it output to correct")
        return self.system(sources, docs)

    def choose(self, outputs: Sequence[Texts]) -> tuple[list[int], list[str]]:
        """Each segment's engine, by its place in `outputs` and in the choice, and its translation."""
        numbers = self.choice.choose(outputs).tolist() if self.choice and outputs[0] else [0] * len(outputs[0])
        return numbers, [outputs[engine][segment] for segment, engine in enumerate(numbers)]

    def correct(self, outputs: Sequence[Texts], sources: Texts | None) -> list[str]:
        """The chosen translations of a whole job, corrected."""
        return [draft.text for draft in self.corrections.correct(self.choose(outputs)[1], sources, as_job=True)]

    def lined_up(self, outputs: Mapping[str, Texts], sources: Texts | None, run: PathLike) -> list[Texts]:
        """A user's output by name, checked and put in the order that `correct` takes."""
        if self.corrections.needs_sources and sources is None:
            raise InputError(f"the corrections in {run} were learned with the source text, so they need it (-s FILE)")
        if len(outputs) > 1 and not self.choice:
            names = ", ".join(outputs)
            raise InputError(f"{run} is for one engine's output, and there are {len(outputs)}: {names}; pick one")
        return in_order_of(self.choice.engines if self.choice else ["one engine's"], outputs, "the new text")

    def doubt_about(self, outputs: Texts, lang: str | None) -> str | None:
        if lang and self.lang and language_code(lang) != language_code(self.lang):
            return f"the new text is in {lang}, but the corrections were learned for {self.lang}"
        return self.corrections.doubt_about(outputs)

    def adjusted(self, constraints: Constraints, min_chance: float = 0.0, check: str | None = None) -> Self:
        """With what a user asks for beyond the run's own."""
        model, min_chance = self.corrections, _MIN_CHANCE.check("min_chance", min_chance)
        model = replace(model, constraints=model.constraints + constraints, min_chance=min_chance)
        return replace(self, corrections=replace(model, check=_fluency_check(check) if check else None))

    def save(self, folder: Path, digest: str | None = None) -> dict[str, Any]:
        """All but the system, which resolved.toml has. It returns what best.toml says of them."""
        about = self.about(digest)
        if not (folder / LOG).exists() and read_stored_stages(folder).is_format_1:
            with replacing(folder / OLD_MODEL) as scratch:
                shutil.copyfile(folder / MODEL, scratch)
        write_log(folder / LOG, self.learner.history, about)
        save_learner(self.learner, folder / MODEL, about)
        return {"model": MODEL, "digest": about["digest"], **about["settings"]}

    def about(self, digest: str | None) -> dict[str, Any]:
        model = self.corrections
        about = {
            "choice": self.choice and asdict(self.choice),
            "constraints": asdict(model.constraints),
            "lang": self.lang,
            "seed": self.learner.seed,
            **model.policy.as_stored(),
        }
        rows = (post_edit.to_json() for post_edit in self.learner.history)
        return about | {"digest": digest or text_digest(map(json.dumps, [about, *rows]))}

    @property
    def learner(self) -> Learner:
        return self.corrections.learner


@dataclass(frozen=True)
class Stored:
    """What a run folder holds of its stages, short of the model that is built from that."""

    post_edits: list[PostEdit]
    stages: Stages  # with nothing learned
    seed: int = 1
    digest: str | None = None  # by which best.toml knows them; None where nothing is stored
    is_format_1: bool = False

    @property
    def has_feedback(self) -> bool:
        """Whether post-edits have come since the last verdict."""
        return len(self.post_edits) > self.stages.corrections.policy.judged

    def relearned(self, learner: Learner | None = None) -> Stages:
        """`learner` has the first of the post-edits already."""
        if learner is None:
            replay(learner := Learner(self.seed), self.post_edits[: self.stages.corrections.policy.judged])
        learner.learn(self.post_edits[len(learner.history) :])
        return self.with_learner(learner)

    def with_learner(self, learner: Learner) -> Stages:
        return replace(self.stages, corrections=replace(self.stages.corrections, learner=learner))


def read_stored_stages(folder: Path) -> Stored:
    """From the log; or else from the model, as where release 0.2 wrote it."""

    def stored(post_edits: list[PostEdit], about: dict[str, Any]) -> Stored:
        about = with_policy(folder, about, len(post_edits))
        choice = about["choice"] and EngineChoice(**about["choice"])
        if choice and len(choice.weights) != len(feature_names(choice.engines)):
            raise ValueError("the weights do not fit the engines")
        terms = (tuple(Constraint(*each) for each in about["constraints"][kind]) for kind in ("forbidden", "forced"))
        model = Model(Learner(), Policy.from_stored(about), Constraints(*terms))
        return Stored(post_edits, Stages(None, choice, model, about.get("lang")), about["seed"], about["digest"])

    if (folder / LOG).exists():
        return stored(*read_log(folder / LOG))
    if not (folder / MODEL).is_file():
        return Stored([], Stages())
    with open_model(folder / MODEL) as file:
        if file.header["format"] == 1:
            return replace(stored(*read_format_1(folder / MODEL, file.header)), is_format_1=True)
        return stored(post_edits_in(file), file.header["about"])


def load_stages(folder: Path, stored: Stored) -> Stages:
    if stored.digest is None:
        return stored.stages
    if stored.is_format_1:
        return stored.relearned()
    learner = None
    with suppress(InputError), open_model(folder / MODEL) as file:
        learner = load_learner(file, stored.seed) if file.header["about"]["digest"] == stored.digest else None
    if learner and learner.history == stored.post_edits[: len(learner.history)]:
        return stored.relearned(learner)
    notice(f"{folder / MODEL} is missing, damaged or out of date, so it is rebuilt from the post-edits")
    stages = stored.relearned()
    with suppress(InputError):  # the folder may be read-only
        save_learner(stages.learner, folder / MODEL, stages.about(stored.digest))
    return stages


def stages_named_by(named: ParamsFile, params: Any) -> Stages:
    """Those that go with the parameters that were read from `params`, a best.toml or its folder."""
    if not is_file(params):
        return Stages()
    path = Path(params, BEST) if Path(params).is_dir() else Path(params)
    if not (named.corrections or (path.name == BEST and path.with_name(LOG).exists())):
        return Stages()
    stored = read_stored_stages(path.parent)
    if named.corrections and stored.digest != named.corrections.get("digest"):
        where = path.with_name(str(named.corrections.get("model")))
        raise InputError(f"{params} goes with the corrections in {where}, and that file is missing or is another run's")
    return load_stages(path.parent, stored)


def _fluency_check(spec: str) -> Check:
    name = spec.removesuffix(":fetch=true")
    return load_masked_model(name, fetch=name != spec).reads_as_well

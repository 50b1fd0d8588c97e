"""A pipeline's stages in a run folder: the log of post-edits, and the model that is built from it.

Either file alone is enough to deploy, so each holds the post-edits and the facts `about` them.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.testset import is_file
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.learner import Learner
from mttune.corrections.model import Model
from mttune.corrections.policy import Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.replay import replay
from mttune.corrections.storage import load_learner, open_model, post_edits_in, save_learner
from mttune.errors import InputError
from mttune.pipeline.folder import LOG, MODEL
from mttune.pipeline.log import read_log, write_log
from mttune.pipeline.migration.corrections import read_format_1, with_policy
from mttune.pipeline.stages import Stages
from mttune.rerank.engines import EngineChoice, feature_names
from mttune.support.commits import finish_commit
from mttune.support.files import text_digest
from mttune.support.messages import notice


@dataclass(frozen=True)
class Stored:
    """What a run folder holds of its stages, short of the model that is built from that."""

    post_edits: list[PostEdit]
    stages: Stages  # with nothing learned
    seed: int = 1
    digest: str | None = None  # by which best.toml knows them; None where nothing is stored

    @property
    def policy(self) -> Policy:
        return self.stages.corrections.policy

    @property
    def has_feedback(self) -> bool:
        """Whether post-edits have come since the last verdict."""
        return len(self.post_edits) > self.policy.judged

    def with_learner(self, learner: Learner) -> Stages:
        """Return the stages, once `learner` has been taught the post-edits that it lacks."""
        if lacking := self.post_edits[len(learner.history) :]:
            learner.learn(lacking)
        return replace(self.stages, corrections=replace(self.stages.corrections, learner=learner))


def save_stages(stages: Stages, folder: Path, digest: str | None = None) -> dict[str, Any]:
    """Write the log and the model, and return what best.toml says of them.

    `digest` is that of the stages that these continue. The system is not saved: resolved.toml has it.
    """
    about = _about(stages, digest)
    write_log(folder / LOG, stages.learner.history, about)
    save_learner(stages.learner, folder / MODEL, about)
    return {"model": MODEL, "digest": about["digest"], **about["settings"]}


def save_model(stages: Stages, folder: Path, digest: str | None) -> None:
    """Write the model alone, for a log that already has its post-edits."""
    save_learner(stages.learner, folder / MODEL, _about(stages, digest))


def read_stored_stages(folder: Path) -> Stored:
    """Read the post-edits and the policy from the log, or else from the model."""
    finish_commit(folder)
    if (folder / LOG).exists():
        post_edits, about = read_log(folder / LOG)
        return _stored(folder, post_edits, about)
    if not (folder / MODEL).is_file():
        return Stored([], Stages())

    with open_model(folder / MODEL) as file:
        if file.header["format"] == 1:
            post_edits, about = read_format_1(folder / MODEL, file.header)
            return _stored(folder, post_edits, about)
        return _stored(folder, post_edits_in(file), file.header["about"])


def load_stages(folder: Path, stored: Stored) -> Stages:
    """Return the stored stages with their model, which is rebuilt if it does not fit the post-edits."""
    if stored.digest is None:
        return stored.stages
    if learner := _saved_learner(folder, stored):
        return stored.with_learner(learner)

    notice(
        f"{folder / MODEL} is missing, damaged or out of date, so it is rebuilt from the post-edits"
    )
    learner = Learner(stored.seed)
    replay(learner, stored.post_edits[: stored.policy.judged])
    stages = stored.with_learner(learner)
    with suppress(InputError):  # the folder may be read-only
        save_model(stages, folder, stored.digest)
    return stages


def stages_named_by(named: ParamsFile, params: Any) -> Stages:
    """Return the stages that go with the parameters that were read from `params`, a best.toml or its folder."""
    if not is_file(params):
        return Stages()
    path = Path(params, BEST) if Path(params).is_dir() else Path(params)
    has_learned_since = path.name == BEST and path.with_name(LOG).exists()
    if not (named.corrections or has_learned_since):
        return Stages()

    stored = read_stored_stages(path.parent)
    if named.corrections and stored.digest != named.corrections.get("digest"):
        where = path.with_name(str(named.corrections.get("model")))
        raise InputError(
            f"{params} goes with the corrections in {where}, and that file is missing or is another run's"
        )
    return load_stages(path.parent, stored)


def _about(stages: Stages, digest: str | None) -> dict[str, Any]:
    model = stages.corrections
    about = {
        "choice": asdict(stages.choice) if stages.choice else None,
        "constraints": asdict(model.constraints),
        "lang": stages.lang,
        "seed": model.learner.seed,
        **model.policy.as_stored(),
    }
    if digest is None:
        rows = [post_edit.to_json() for post_edit in model.learner.history]
        digest = text_digest(map(json.dumps, [about, *rows]))
    return about | {"digest": digest}


def _stored(folder: Path, post_edits: list[PostEdit], about: Mapping[str, Any]) -> Stored:
    about = with_policy(folder, about, len(post_edits))
    choice = EngineChoice(**about["choice"]) if about["choice"] else None
    if choice and len(choice.weights) != len(feature_names(choice.engines)):
        raise ValueError("the weights do not fit the engines")

    forbidden = tuple(Constraint(*row) for row in about["constraints"]["forbidden"])
    forced = tuple(Constraint(*row) for row in about["constraints"]["forced"])
    model = Model(policy=Policy.from_stored(about), constraints=Constraints(forbidden, forced))
    stages = Stages(choice=choice, corrections=model, lang=about["lang"])
    return Stored(post_edits, stages, about["seed"], about["digest"])


def _saved_learner(folder: Path, stored: Stored) -> Learner | None:
    """Return the learner in the model file, if that has the first of the stored post-edits."""
    learner = None
    with suppress(InputError), open_model(folder / MODEL) as file:
        if file.header["about"]["digest"] == stored.digest:
            learner = load_learner(file, stored.seed)
    if learner and learner.history == stored.post_edits[: len(learner.history)]:
        return learner
    return None

"""Saving and loading a pipeline's stages: the log of post-edits, and the model built from it.

Either file alone is enough to deploy, so each holds the post-edits and the same metadata, called
`about`. That has the choice among engines, the constraints, the *policy* (which corrections are
deployed), and a *digest*. The digest is computed when the corrections are first saved, and stays
the same as more post-edits arrive. It ties the log, the model and best.toml together.

The *stages* are a system, a choice among engines, and corrections (`stages.py`). The *learner* is
the part of the corrections that is trained, and its `history` is the post-edits that it has
learned. The *verdict* is the run's last evaluation on held-out text. `policy.judged` is how many
post-edits there were then.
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
from mttune.corrections.model import CorrectionModel
from mttune.corrections.policy import Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.replay import replay
from mttune.corrections.storage import load_learner, open_model, post_edits_in, save_learner
from mttune.errors import InputError
from mttune.pipeline.folder import LOG, MODEL
from mttune.pipeline.log import read_log, write_log
from mttune.pipeline.migration.corrections import read_format_1, with_policy
from mttune.pipeline.stages import Stages
from mttune.rerank.engines import EngineChoice, selection_feature_names
from mttune.support.commits import finish_commit
from mttune.support.files import text_digest
from mttune.support.messages import notice


@dataclass(frozen=True)
class StoredStages:
    """A run's post-edits and metadata, without the learner, which is slower to load."""

    post_edits: list[PostEdit]
    stages: Stages  # with an empty learner
    seed: int = 1  # the learner's
    digest: str | None = None  # None if the folder has neither a log nor a model

    @property
    def policy(self) -> Policy:
        """Which corrections are deployed. Its `judged` counts the last verdict's post-edits."""
        return self.stages.corrections.policy

    @property
    def has_feedback(self) -> bool:
        """Whether post-edits have arrived since the last verdict."""
        return len(self.post_edits) > self.policy.judged

    def with_learner(self, learner: Learner) -> Stages:
        """Teach `learner` the stored post-edits that it lacks, and return the stages with it.

        Its history must be a prefix of the stored post-edits.
        """
        unlearned = self.post_edits[len(learner.history) :]
        if unlearned:
            learner.learn(unlearned)
        corrections = replace(self.stages.corrections, learner=learner)
        return replace(self.stages, corrections=corrections)


def save_stages(stages: Stages, folder: Path, digest: str | None = None) -> dict[str, Any]:
    """Write the log and the model, and return the [corrections] table for best.toml.

    Pass the `digest` of stored stages that these continue; otherwise a new one is computed. The
    system is not saved here, since resolved.toml has it.
    """
    about = _metadata(stages, digest)
    write_log(folder / LOG, stages.learner.history, about)
    save_learner(stages.learner, folder / MODEL, about)
    return {"model": MODEL, "digest": about["digest"], **about["settings"]}


def save_model(stages: Stages, folder: Path, digest: str | None) -> None:
    """Write the model alone, for a folder whose log already has its post-edits."""
    save_learner(stages.learner, folder / MODEL, _metadata(stages, digest))


def read_stored_stages(folder: Path) -> StoredStages:
    """Read the post-edits and metadata from the log, or else the model.

    If both are missing, the result has no post-edits, and its `digest` is None.
    """
    # An interrupted update of the folder may not have moved its files into place yet.
    finish_commit(folder)
    if (folder / LOG).exists():
        post_edits, about = read_log(folder / LOG)
        return _parse_metadata(folder, post_edits, about)
    if not (folder / MODEL).is_file():
        return StoredStages([], Stages())

    with open_model(folder / MODEL) as file:
        if file.header["format"] == 1:  # written by release 0.2
            post_edits, about = read_format_1(folder / MODEL, file.header)
            return _parse_metadata(folder, post_edits, about)
        return _parse_metadata(folder, post_edits_in(file), file.header["about"])


def load_stages(folder: Path, stored: StoredStages) -> Stages:
    """Return the stored stages with their learner, which has learned all the post-edits.

    If the model file does not match the post-edits, it is rebuilt from them and saved.
    """
    if stored.digest is None:
        return stored.stages
    learner = _load_matching_learner(folder, stored)
    if learner:
        return stored.with_learner(learner)

    notice(
        f"{folder / MODEL} is missing, damaged or out of date, so it is rebuilt from the post-edits"
    )
    # As when the model was first built: replay what the verdict covered, and then learn the rest.
    learner = Learner(stored.seed)
    replay(learner, stored.post_edits[: stored.policy.judged])
    stages = stored.with_learner(learner)
    with suppress(InputError):  # the folder may be read-only
        save_model(stages, folder, stored.digest)
    return stages


def load_stages_for_params(named: ParamsFile, params: Any) -> Stages:
    """Load the corrections that go with tuned parameters, or return empty stages if none do.

    `named` was read from `params`, which is a best.toml or its folder; a dictionary has no
    corrections. Raise InputError if those beside the file are not the ones that it records.
    `named.corrections` is the file's [corrections] table, or None.
    """
    if not is_file(params):
        return Stages()
    path = Path(params, BEST) if Path(params).is_dir() else Path(params)
    # A run may have begun to learn after its best.toml was written.
    has_own_log = path.name == BEST and path.with_name(LOG).exists()
    if not (named.corrections or has_own_log):
        return Stages()

    stored = read_stored_stages(path.parent)
    if named.corrections and stored.digest != named.corrections.get("digest"):
        model_path = path.with_name(str(named.corrections.get("model")))
        raise InputError(
            f"{params} goes with the corrections in {model_path},"
            " and that file is missing or is another run's"
        )
    return load_stages(path.parent, stored)


def _metadata(stages: Stages, digest: str | None) -> dict[str, Any]:
    """Return the `about` of some stages. Without a `digest`, hash it and their post-edits."""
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


def _parse_metadata(
    folder: Path, post_edits: list[PostEdit], about: Mapping[str, Any]
) -> StoredStages:
    """Return the post-edits with the stages that `about` describes, whichever release wrote it."""
    # Earlier releases stored no policy, so one is inferred for their runs.
    about = with_policy(folder, about, len(post_edits))
    choice = EngineChoice(**about["choice"]) if about["choice"] else None
    # A choice is a linear model, with one weight for each of its features.
    if choice and len(choice.weights) != len(selection_feature_names(choice.engines)):
        raise ValueError("the weights do not fit the engines")

    forbidden = tuple(Constraint(*row) for row in about["constraints"]["forbidden"])
    forced = tuple(Constraint(*row) for row in about["constraints"]["forced"])
    model = CorrectionModel(
        policy=Policy.from_stored(about), constraints=Constraints(forbidden, forced)
    )
    stages = Stages(choice=choice, corrections=model, lang=about["lang"])
    return StoredStages(post_edits, stages, seed=about["seed"], digest=about["digest"])


def _load_matching_learner(folder: Path, stored: StoredStages) -> Learner | None:
    """Return the model file's learner, if its history is a prefix of the stored post-edits.

    Return None if it is not, or if the file is missing, damaged or from another run.
    """
    learner = None
    with suppress(InputError), open_model(folder / MODEL) as file:
        if file.header["about"]["digest"] == stored.digest:
            learner = load_learner(file, stored.seed)
    if learner and learner.history == stored.post_edits[: len(learner.history)]:
        return learner
    return None

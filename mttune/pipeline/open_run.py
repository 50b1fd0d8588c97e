"""A run folder while it is in use: its stages in memory, kept in step with its log."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

from mttune.corpus.params_file import BEST, ParamsFile, read_params
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import Draft
from mttune.corrections.learner import Learner
from mttune.corrections.probation import teach
from mttune.corrections.rebuild import Rebuilt
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.config.keys import load_config
from mttune.pipeline.config.loading import is_pool, load_tuned_system
from mttune.pipeline.decoding.deployed import DeployedSystem
from mttune.pipeline.folder import LOG, RESOLVED, RunFolder, holds_run, open_folder, read_basis
from mttune.pipeline.log import append_to_log, remove_from_log
from mttune.pipeline.migration.manifest import upgraded_system_table
from mttune.pipeline.revisions import Revisions
from mttune.pipeline.stages import Stages, Texts
from mttune.pipeline.stored_stages import load_stages, read_stored_stages, save_model, save_stages
from mttune.support.files import PathLike

# With fewer new post-edits, learning them again from the log is quicker than writing the model.
_WORTH_SAVING = 20


class OpenRun:
    """Corrects and learns, for one thread at a time. `Pipeline` and `LiveRun` share it among threads.

    Correcting only reads the folder. Learning and forbidding hold it, until `close`.
    """

    def __init__(
        self,
        folder: PathLike,
        create: bool = False,
        min_chance: float = 0.0,
        check: str | None = None,
    ):
        self.folder = Path(folder)
        self._min_chance = min_chance
        self._check = check
        self._folder_lock = ExitStack()
        self._held: RunFolder | None = None
        self._is_stale = False  # the learner was stopped half-way, and must be loaded again
        self._unsaved_post_edits = 0
        self._has_unsaved_rebuild = False

        if not holds_run(self.folder):
            if not create:
                raise InputError(
                    f"{folder}: no run here; mttune adapt or tune makes one, and so does create=True"
                )
            _create_empty_run(self.folder)
        stored = read_stored_stages(self.folder)
        self._digest = stored.digest
        self._revisions = (
            Revisions()
        )  # filled when the folder is held, since only learning needs it
        self.stages = self._as_asked(load_stages(self.folder, stored))

    @property
    def history(self) -> list[PostEdit]:
        """The logged post-edits, once the folder is held. It only ever grows, so other threads may read it."""
        return self._revisions.logged

    def system(
        self, other: Path | None = None
    ) -> Callable[[Texts, Texts | None], list[str]] | None:
        """Return the run's system, or that of the config `other`.

        It is loaded only now, since correcting needs none of the system's models or keys.
        """
        if self.stages.system is None and (other or (self.folder / RESOLVED).is_file()):
            deployed = self._load_system(other)
            if deployed:
                self.stages = replace(self.stages, system=deployed.translate)
        return self.stages.system

    def _load_system(self, other: Path | None) -> DeployedSystem | None:
        config, origin = load_config(other or self.folder / RESOLVED)
        if is_pool(config, origin):
            return None
        if not other:
            system = upgraded_system_table(
                config.system, has_basis=read_basis(self.folder) is not None
            )
            config = config.model_copy(update={"system": system})
        stored = ParamsFile({}) if other else read_params(self.folder / BEST)
        live = load_tuned_system(config, origin, stored, self.folder)
        return DeployedSystem(live, config, origin, live.values(stored, self.folder), self.folder)

    def correct(self, segments: Sequence[PostEdit]) -> list[Draft]:
        """Return a corrected draft of each segment's output."""
        if self._is_stale:
            self._catch_up()
        outputs = [segment.output for segment in segments]
        sources = [segment.source for segment in segments]
        contexts = [(segment.doc, segment.editor) for segment in segments]
        return self.stages.corrections.correct(outputs, sources, contexts=contexts)

    def learn(self, given: Sequence[PostEdit], *, rebuilds: bool = True) -> list[bool]:
        """Log and learn post-edits, and return whether each was new or a revision.

        If it raises, none of them is kept. Without `rebuilds`, the caller rebuilds the model.
        """
        held = self.hold()
        entries = self._revisions.entries_for(given)
        if news := [entry for entry in entries if entry]:
            held.note_learning()
            self._log_and_teach(news, rebuilds)
            self._revisions.extend(news)
            self._unsaved_post_edits += len(news)
        return [entry is not None for entry in entries]

    def _log_and_teach(self, news: list[PostEdit], rebuilds: bool) -> None:
        first = len(self.history)
        model = self.stages.corrections
        policy_before = model.policy
        model = replace(model, policy=policy_before.with_feedback())
        append_to_log(self.folder / LOG, news, first, model.policy.as_stored())
        try:
            policy = teach(model, news, self.stages.lang, rebuilds)
            if policy != model.policy:
                append_to_log(self.folder / LOG, [], 0, policy.as_stored())
        except BaseException:
            self._is_stale = True
            # Left in the log, a post-edit that breaks the learner would do so whenever the run is opened.
            remove_from_log(self.folder / LOG, first, policy_before.as_stored())
            raise
        self.stages = replace(self.stages, corrections=replace(model, policy=policy))

    def forbid(self, rewrite: Constraint) -> None:
        """Never make this rewrite again."""
        self.hold().note_learning()
        model = self.stages.corrections
        model = replace(model, constraints=model.constraints + Constraints((rewrite,)))
        append_to_log(self.folder / LOG, [], 0, {"constraints": asdict(model.constraints)})
        self.stages = replace(self.stages, corrections=model)

    def use_rebuild(self, learner: Learner, built: Rebuilt) -> None:
        """Put to use what was rebuilt from `learner`, unless the run has loaded another learner since."""
        if learner is self.stages.learner:
            learner.built = built
            # The log does not record when a rebuild ended, so the model itself must be saved.
            self._has_unsaved_rebuild = True

    def hold(self) -> RunFolder:
        """Lock the folder, and catch up with whatever another process has added. A run without a log gets one."""
        if self._held is None:
            with ExitStack() as lock:
                held = lock.enter_context(open_folder(self.folder))
                self._catch_up()
                held.own_corrections()
                if not (self.folder / LOG).exists():
                    with held.commit() as staging:
                        self._digest = save_stages(self.stages, staging, self._digest)["digest"]
                self._folder_lock = lock.pop_all()
                self._held = held
        elif self._is_stale:
            self._catch_up()
        return self._held

    def _catch_up(self) -> None:
        """Make the stages in memory those of the folder. The learner is loaded again only if it differs."""
        stored = read_stored_stages(self.folder)
        learner = self.stages.learner
        if self._is_stale or stored.digest != self._digest or stored.post_edits != learner.history:
            stages = load_stages(self.folder, stored)
        else:
            stages = stored.with_learner(learner)
        self.stages = replace(self._as_asked(stages), system=self.stages.system)
        self._digest = stored.digest
        self._revisions = Revisions(stages.learner.history)
        self._is_stale = False

    def _as_asked(self, stages: Stages) -> Stages:
        """Return the stages with the caller's own `min_chance` and `check`."""
        return stages.adjusted(Constraints(), self._min_chance, self._check)

    def close(self) -> None:
        """Save the model if that is worth the time, and let go of the folder."""
        is_worth_saving = self._has_unsaved_rebuild or self._unsaved_post_edits >= _WORTH_SAVING
        self._unsaved_post_edits = 0
        self._has_unsaved_rebuild = False
        self._held = None
        with self._folder_lock:
            if is_worth_saving and not self._is_stale:
                save_model(self.stages, self.folder, self._digest)


def _create_empty_run(folder: Path) -> None:
    with open_folder(folder) as held:
        if not holds_run(folder):  # another process may have been first
            with held.commit() as staging:
                save_stages(Stages(), staging)

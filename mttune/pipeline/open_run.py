"""A run folder in use: its stages in memory, kept in step with its log of post-edits.

The *log* is the durable record, and each post-edit is written there before it is learned. The model
file only saves time, and is rewritten on closing if it has fallen far enough behind. The *learner*
takes in each post-edit at once, and now and then needs a *rebuild*, which refits its costly parts.
The *policy* says which corrections are deployed.

The *stages* are the run's system, its choice among engines, and its corrections. Their *digest* is
a hash from when the corrections were first saved, which later post-edits do not change. A *rewrite*
is a rule that replaces some words by others.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

from mttune.corpus.params_file import BEST, ParamsFile, read_params
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import Draft
from mttune.corrections.learner import Learner
from mttune.corrections.probation import learn_and_update_policy
from mttune.corrections.rebuild import RebuildResult
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.config.loading import is_pool, load_tuned_system
from mttune.pipeline.config.reading import load_config
from mttune.pipeline.decoding.deployed import DeployedSystem
from mttune.pipeline.folder import LOG, RESOLVED, RunFolder, holds_run, open_folder, read_basis
from mttune.pipeline.log import append_to_log, remove_from_log, update_log_metadata
from mttune.pipeline.migration.manifest import upgraded_system_table
from mttune.pipeline.revisions import Revisions
from mttune.pipeline.stages import Stages, Translator
from mttune.pipeline.stored_stages import load_stages, read_stored_stages, save_model, save_stages
from mttune.support.files import PathLike

# With fewer new post-edits, learning them again from the log is quicker than writing the model.
_MIN_POST_EDITS_TO_SAVE = 20


class OpenRun:
    """Corrects and learns, for one thread at a time. `Pipeline` and `LiveRun` make it thread-safe.

    Correcting only reads the folder. Learning and forbidding lock it, until `close`.
    """

    def __init__(
        self,
        folder: PathLike,
        create: bool = False,
        min_chance: float = 0.0,
        check: str | None = None,
    ):
        """Load the run in a folder. With `create`, start an empty run if there is none.

        min_chance: the least probability that the post-editor would make a change.
        check: the name of a masked language model that must approve each change's fluency.
        """
        self.folder = Path(folder)
        self._min_probability = min_chance
        self._fluency_model = check
        self._folder_lock = ExitStack()
        self._locked_folder: RunFolder | None = None
        self._is_stale = False  # the learner was stopped half-way, and must be loaded again
        self._unsaved_post_edits = 0  # that the log has, and the model file lacks
        self._has_unsaved_rebuild = False
        # Only learning needs this index of the log, so it is filled when the folder is locked.
        self._revisions = Revisions()

        if not holds_run(self.folder):
            if not create:
                raise InputError(
                    f"{folder}: no run here;"
                    " mttune adapt or tune makes one, and so does create=True"
                )
            _create_empty_run(self.folder)
        stored = read_stored_stages(self.folder)
        self._digest = stored.digest  # changes if another process writes new corrections
        self.stages = self._with_user_options(load_stages(self.folder, stored))

    @property
    def history(self) -> list[PostEdit]:
        """The logged post-edits, once the folder is locked. Any thread may read this list."""
        return self._revisions.logged

    def system(self, other: Path | None = None) -> Translator | None:
        """Return the run's tuned system, or that of the config file `other`, or None.

        It is loaded by the first call, since correcting needs none of the system's models or keys.
        Later calls return the same system, whatever `other` is. None means that the run has no
        system that can translate.
        """
        if self.stages.system is None and (other or (self.folder / RESOLVED).is_file()):
            deployed = self._load_system(other)
            if deployed:
                self.stages = replace(self.stages, system=deployed.translate)
        return self.stages.system

    def _load_system(self, other_config: Path | None) -> DeployedSystem | None:
        """Load the run's system with its tuned parameters, or another config's with its own.

        Return None for fixed n-best lists, which cannot translate.
        """
        config, origin = load_config(other_config or self.folder / RESOLVED)
        if is_pool(config, origin):
            return None
        if other_config:
            tuned = ParamsFile({})
        else:
            # The basis is the manifest's record of which cached translations the run used.
            # Releases up to 0.3 recorded none, and their [system] table needs upgrading.
            has_basis = read_basis(self.folder) is not None
            system_table = upgraded_system_table(config.system, has_basis)
            config = config.model_copy(update={"system": system_table})
            tuned = read_params(self.folder / BEST)
        live = load_tuned_system(config, origin, tuned, self.folder)
        values = live.tuned_values(tuned, self.folder)
        return DeployedSystem(live, config, origin, values, run=self.folder)

    def correct(self, segments: Sequence[PostEdit]) -> list[Draft]:
        """Return a corrected draft of each segment's output. Their post-edits are not used."""
        if self._is_stale:
            self._reload()
        outputs = [segment.output for segment in segments]
        sources = [segment.source for segment in segments]
        contexts = [(segment.doc, segment.editor) for segment in segments]
        return self.stages.corrections.correct(outputs, sources, docs_and_editors=contexts)

    def learn(self, post_edits: Sequence[PostEdit], *, rebuilds: bool = True) -> list[bool]:
        """Log and learn post-edits. Return True for each that was new or revised, False if known.

        If it raises, none of them is kept. Without `rebuilds`, the caller rebuilds the model.
        """
        locked_folder = self.lock_folder()
        entries = self._revisions.entries_for(post_edits)  # None for those that change nothing
        new_entries = [entry for entry in entries if entry]
        if new_entries:
            # Mark the manifest, so that `tune` and `adapt` refuse to overwrite these post-edits.
            locked_folder.record_learning()
            self._log_and_teach(new_entries, rebuilds)
            self._revisions.extend(new_entries)
            self._unsaved_post_edits += len(new_entries)
        return [entry is not None for entry in entries]

    def _log_and_teach(self, entries: list[PostEdit], rebuilds: bool) -> None:
        """Append entries to the log, teach the learner, and update the policy; or undo it all.

        With `rebuilds`, the learner also runs any rebuild that falls due. After a failure, the
        learner is loaded from the folder again at its next use.
        """
        log = self.folder / LOG
        first_number = len(self.history)
        policy_before = self.stages.corrections.policy
        # The first post-edit that is fed back may turn on corrections of single segments.
        model = replace(self.stages.corrections, policy=policy_before.with_feedback())
        append_to_log(log, entries, first_number, model.policy.as_stored())
        try:
            policy = learn_and_update_policy(model, entries, self.stages.lang, rebuilds)
            if policy != model.policy:
                update_log_metadata(log, policy.as_stored())
        except BaseException:
            self._is_stale = True
            # If a post-edit that breaks the learner stayed in the log, the run would never open.
            remove_from_log(log, first_number, policy_before.as_stored())
            raise
        self.stages = replace(self.stages, corrections=replace(model, policy=policy))

    def forbid(self, rewrite: Constraint) -> None:
        """Add a rewrite to the run's forbidden ones, in memory and in the log."""
        self.lock_folder().record_learning()
        constraints = self.stages.corrections.constraints + Constraints(forbidden=(rewrite,))
        update_log_metadata(self.folder / LOG, {"constraints": asdict(constraints)})
        model = replace(self.stages.corrections, constraints=constraints)
        self.stages = replace(self.stages, corrections=model)

    def use_rebuild(self, learner: Learner, built: RebuildResult) -> None:
        """Install the result of rebuilding `learner`, unless another has been loaded since."""
        if learner is self.stages.learner:
            learner.rebuild_result = built
            # The log does not record when a rebuild ended, so the model itself must be saved.
            self._has_unsaved_rebuild = True

    def lock_folder(self) -> RunFolder:
        """Lock the folder if need be, and catch up with whatever another process has added.

        A run that has no log gets one. The lock is kept until `close`.
        """
        if self._locked_folder is None:
            with ExitStack() as lock:
                folder = lock.enter_context(open_folder(self.folder))
                self._reload()
                folder.register_corrections_files()
                if not (self.folder / LOG).exists():
                    with folder.commit() as staging:
                        self._digest = save_stages(self.stages, staging, self._digest)["digest"]
                self._folder_lock = lock.pop_all()  # nothing failed, so keep the lock until `close`
                self._locked_folder = folder
        elif self._is_stale:
            self._reload()
        return self._locked_folder

    def _reload(self) -> None:
        """Read the stages from the folder again. The learner is kept if it is still up to date."""
        stored = read_stored_stages(self.folder)
        learner = self.stages.learner
        if self._is_stale or stored.digest != self._digest or stored.post_edits != learner.history:
            stages = load_stages(self.folder, stored)
        else:
            stages = stored.with_learner(learner)
        self.stages = replace(self._with_user_options(stages), system=self.stages.system)
        self._digest = stored.digest
        self._revisions = Revisions(stages.learner.history)
        self._is_stale = False

    def _with_user_options(self, stages: Stages) -> Stages:
        """Return the stages with the `min_chance` and `check` that the run was opened with.

        No constraints are added to the run's own.
        """
        return stages.with_user_options(Constraints(), self._min_probability, self._fluency_model)

    def close(self) -> None:
        """Save the model if that is worth the time, and unlock the folder."""
        has_learned_much = self._unsaved_post_edits >= _MIN_POST_EDITS_TO_SAVE
        is_worth_saving = self._has_unsaved_rebuild or has_learned_much
        self._unsaved_post_edits = 0
        self._has_unsaved_rebuild = False
        self._locked_folder = None
        with self._folder_lock:  # leaving this block unlocks the folder, even if saving fails
            if is_worth_saving and not self._is_stale:
                save_model(self.stages, self.folder, self._digest)


def _create_empty_run(path: Path) -> None:
    """Write an empty log and model into a folder, unless another process has just made a run."""
    with open_folder(path) as folder:
        if not holds_run(path):
            with folder.commit() as staging:
                save_stages(Stages(), staging)

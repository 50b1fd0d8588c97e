"""A run folder while it is in use: its stages, kept in step with its log. `Pipeline` and the server read for it."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from mttune.corpus.params_file import BEST, ParamsFile, read_params
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import Draft
from mttune.corrections.learner import Learner, Rebuilt
from mttune.corrections.records import PostEdit
from mttune.corrections.storage import save_learner
from mttune.errors import InputError
from mttune.pipeline.config.keys import load_config
from mttune.pipeline.config.loading import BLANK_LINES, NBEST, load_tuned_system, system_kind
from mttune.pipeline.decoding.deployed import DeployedSystem
from mttune.pipeline.folder import LOG, MODEL, RESOLVED, holds_run, open_folder, read_basis
from mttune.pipeline.log import Index, add_to_index, append_to_log, news_among
from mttune.pipeline.stages import Stages, Texts, load_stages, read_stored_stages
from mttune.support.files import PathLike

Result = TypeVar("Result")

_WORTH_SAVING = 20  # post-edits. Fewer are learned again from the log sooner than the model is written
# NumPy lets go of the GIL hundreds of times in a call. Each time, a rebuild could otherwise keep it for 5 ms.
_SECONDS_FOR_THE_GIL = 5e-5


class _Together(Generic[Result]):
    """Calls that wait for their turn are done at once, since a few segments cost little more than one."""

    def __init__(self, take_turn: Callable[..., Any], work: Callable[[list[Sequence[PostEdit]]], list[Result]]) -> None:
        """`work` may answer only the first calls."""
        self._take_turn, self._work = take_turn, work
        self._waiting = deque[tuple[Sequence[PostEdit], Future[Result]]]()

    def __call__(self, segments: Sequence[PostEdit]) -> Result:
        self._waiting.append((segments, answer := Future[Result]()))
        self._take_turn(partial(self._answer, answer))
        return answer.result()

    def _answer(self, wanted: Future[Result]) -> None:
        """A call that was answered already gives up its turn, or later calls would use it to jump the queue."""
        while not wanted.done():
            try:
                results = self._work([segments for segments, _ in self._waiting.copy()])
            except BaseException as error:
                self._waiting.popleft()[1].set_exception(error)
            else:
                for result in results:
                    self._waiting.popleft()[1].set_result(result)


class LiveRun:
    """Threads may share it. With `in_background` no call waits for a rebuild, so the output depends on timing."""

    def __init__(
        self,
        folder: PathLike,
        create: bool = False,
        min_chance: float = 0.0,
        check: str | None = None,
        in_background: bool = False,
    ) -> None:
        self.folder, self._wishes, self._in_background = Path(folder), (Constraints(), min_chance, check), in_background
        self._turn, self._held = threading.RLock(), ExitStack()
        self._index: Index | None = None  # set while the folder is held, which it must be to learn
        self._rebuilder: threading.Thread | None = None
        self._unsaved = 0
        # With one thread for the work, turns come in order, and the allocator keeps scratch memory for only that one.
        self._worker = ThreadPoolExecutor(1) if in_background else None
        self._correcting = _Together(self._take_turn, self._correct)
        self._learning = _Together(self._take_turn, self._learn)
        if not holds_run(self.folder):
            if not create:
                raise InputError(f"{folder}: no run here; mttune adapt or tune makes one, and so does create=True")
            with open_folder(self.folder, with_corrections=True):
                Stages().save(self.folder)
        stored = read_stored_stages(self.folder)
        self._digest, self.stages = stored.digest, load_stages(self.folder, stored).adjusted(*self._wishes)

    @property
    def history(self) -> list[PostEdit]:
        return self.stages.learner.history

    def system(self, other: Path | None = None) -> Callable[[Texts, Texts | None], list[str]] | None:
        """Return the run's system, or that of the config `other`.

        It is loaded only now, since correcting needs none of the system's models or keys.
        """
        with self._turn:
            if self.stages.system is None and (other or (self.folder / RESOLVED).is_file()):
                deployed = self._load_system(other)
                if deployed:
                    self.stages = replace(self.stages, system=deployed.translate)
            return self.stages.system

    def _load_system(self, other: Path | None) -> DeployedSystem | None:
        config, origin = load_config(other or self.folder / RESOLVED)
        if system_kind(config, origin) == NBEST:
            return None
        if not other and read_basis(self.folder) is None and config.system.get(BLANK_LINES) is False:
            del config.system[BLANK_LINES]  # releases up to 0.3 wrote this default, which the user never chose
        stored = ParamsFile({}) if other else read_params(self.folder / BEST)
        live = load_tuned_system(config, origin, stored, self.folder)
        return DeployedSystem(live, config, live.values(stored, self.folder), self.folder)

    def correct(self, outputs: Sequence[Texts], sources: Texts | None, doc: str = "", editor: str = "") -> list[Draft]:
        """`outputs` has a list for each engine."""
        texts = self.stages.choose(outputs)[1]
        pairs = zip(sources or [""] * len(texts), texts, strict=True)
        return self._correcting([PostEdit(source, text, doc=doc, editor=editor) for source, text in pairs])

    def learn(self, given: Sequence[PostEdit]) -> list[PostEdit]:
        """It returns those that were new, once they are on disk and in use."""
        return self._learning(given)

    def warm_up(self) -> None:
        """Build what calls would otherwise wait for."""
        self.stages.learner.prepare_rebuild()
        self._correcting(self.history[-1:])

    def _take_turn(self, work: Callable[[], object]) -> None:
        if self._worker:
            self._worker.submit(self._in_turn, work)
        else:
            self._in_turn(work)

    def _in_turn(self, work: Callable[[], object]) -> None:
        with self._turn:
            work()

    def _correct(self, calls: list[Sequence[PostEdit]]) -> list[list[Draft]]:
        segments = list(chain.from_iterable(calls))
        outputs, sources = [each.output for each in segments], [each.source for each in segments]
        occasions = [(each.doc, each.editor) for each in segments]
        drafts = iter(self.stages.corrections.correct(outputs, sources, occasions=occasions))
        return [list(islice(drafts, len(call))) for call in calls]

    def _learn(self, calls: list[Sequence[PostEdit]]) -> list[list[PostEdit]]:
        index, answers, met = self.hold(), list[list[PostEdit]](), set[tuple[str, str]]()
        for given in calls:
            if not met.isdisjoint(segments := {(each.source, each.output) for each in given}):
                break  # it may repeat or revise an earlier call's, which must be in the log first
            met |= segments
            answers.append(news_among(given, self.history, index))
        if news := list(chain.from_iterable(answers)):
            self._record.note_learning()
            first = len(self.history)
            try:
                model = self.stages.corrections
                model = replace(model, policy=model.policy.with_feedback())
                append_to_log(self.folder / LOG, news, first, model.policy.as_stored())
                self.stages = replace(self.stages, corrections=model)
                self.stages.learner.learn(news, rebuilds=not self._in_background)
            except BaseException as error:
                # Unless the log refused them, it stopped half-way, so the next call starts from what is on disk.
                if not isinstance(error, InputError) or len(self.history) > first:
                    self._unsaved, self._digest, self._index = 0, None, None
                    self._held.close()
                raise
            add_to_index(index, self.history, first)
            self._unsaved += len(news)
            self._rebuild_if_due(self.stages.learner)
        return answers

    def forbid(self, rewrite: Constraint) -> None:
        with self._turn:
            self.hold()
            self._record.note_learning()
            model = self.stages.corrections
            model = replace(model, constraints=model.constraints + Constraints((rewrite,)))
            append_to_log(self.folder / LOG, [], 0, {"constraints": asdict(model.constraints)})
            self.stages = replace(self.stages, corrections=model)

    def hold(self) -> Index:
        """Lock the folder, and catch up with whatever another process has added. A run without a log gets one."""
        with self._turn, ExitStack() as lock:
            if self._index is not None:
                return self._index
            self._record = lock.enter_context(open_folder(self.folder, with_corrections=True))
            stored, stages = read_stored_stages(self.folder), self.stages
            if (stored.digest, stored.post_edits) != (self._digest, self.history):
                stages = load_stages(self.folder, stored)
            else:
                stages = stored.with_learner(stages.learner)
            has_log = (self.folder / LOG).exists()
            self._digest = stored.digest if has_log else stages.save(self.folder, stored.digest)["digest"]
            self.stages = replace(stages.adjusted(*self._wishes), system=self.stages.system)
            self._index, self._held = add_to_index({}, stored.post_edits), lock.pop_all()
            return self._index

    def wait_for_rebuild(self) -> None:
        while rebuilder := self._rebuilder:
            rebuilder.join()

    def close(self) -> None:
        self.wait_for_rebuild()
        with self._turn, self._held:
            is_worth_saving, self._index, self._unsaved = self._unsaved >= _WORTH_SAVING, None, 0
            if is_worth_saving:
                save_learner(self.stages.learner, self.folder / MODEL, self.stages.about(self._digest))

    def _rebuild_if_due(self, learner: Learner) -> None:
        def rebuild(work: Callable[[], Rebuilt]) -> None:
            usual = sys.getswitchinterval()
            try:
                sys.setswitchinterval(_SECONDS_FOR_THE_GIL)
                built = work()
                with self._turn:
                    learner.built = built
                    self._unsaved += _WORTH_SAVING * (self._index is not None)  # the log cannot tell when this came
            finally:
                sys.setswitchinterval(usual)
                self._rebuilder = None

        if learner.is_due and self._rebuilder is None:
            self._rebuilder = threading.Thread(target=rebuild, args=[learner.rebuilding(apart=True)])
            self._rebuilder.start()

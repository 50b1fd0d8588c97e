"""A run as the server uses it: with an engine, a language pair, and a memory of what it served."""

import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from mttune.corpus.languages import is_language, language_code, language_tag, script_of_tag
from mttune.corrections.draft import Draft
from mttune.corrections.records import PostEdit
from mttune.errors import InputError, MttuneError
from mttune.pipeline.config.keys import Config, load_config
from mttune.pipeline.config.loading import find_system_class
from mttune.pipeline.folder import RESOLVED
from mttune.pipeline.live import LiveRun
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.pipeline import cleaned
from mttune.pipeline.served import TAG, Served
from mttune.server.figures import Figures
from mttune.server.guards import MOST_AT_ONCE, logged, quietly
from mttune.support.messages import notice

AUTO = "auto"  # a language that is not named

_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")
_MARKUP = re.compile(
    rf"{TAG.pattern}|\[\W?[Xx] ?\d+ ?[Xx] ?\]|\{{\W?\w+\}}"
)  # as an engine may leave it
_LANGUAGE = re.compile(r"[A-Za-z]{2,12}(?:[-_@][A-Za-z0-9]{2,10}){0,3}")


class ServedRun:
    """Threads may share it."""

    def __init__(
        self, folder: Path, engine: Path | None, source_lang: str | None, lang: str | None
    ) -> None:
        own_config = folder / RESOLVED if (folder / RESOLVED).is_file() else None
        config, origin = load_config(engine or own_config)
        run = OpenRun(folder, create=True)
        self.engine = run.system(engine)
        if engine and not self.engine:
            raise InputError(
                f"{engine}: n-best lists cannot translate new text; give a system that decodes"
            )
        system_class = find_system_class(config, origin) if self.engine else None
        self._engine_turns = threading.Semaphore(system_class.calls_at_once if system_class else 1)
        self._engine_queue = threading.Semaphore(
            MOST_AT_ONCE // 2
        )  # one that hangs must leave room for the rest
        self._languages_lock = threading.Lock()
        self.problems: dict[str, str] = {}  # by watched file

        with ExitStack() as opened:
            self.live = opened.enter_context(closing(LiveRun(run)))
            self.served = opened.enter_context(closing(Served(folder)))
            self.figures = Figures(self.live)
            settled = self.served.fact("languages") if self.live.history else None
            self.languages: list[str] = settled or [AUTO, self.live.stages.lang or AUTO]
            source = source_lang or _system_language(config, "source_lang")
            target = lang or config.lang or _system_language(config, "target_lang")
            try:
                self.settle_languages(source, target)
            except HTTPException as refusal:
                raise InputError(f"{folder}: {refusal.detail}") from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Save the model, and let go of the folder."""
        self._opened.close()

    def is_for(self, source: str, target: str) -> bool:
        """Any region's English can be translated, but one region's Portuguese is not a translation into another's."""
        is_target = all(map(str.__eq__, _subtags(target), _subtags(self.languages[1])))
        is_source = len({language_code(source), language_code(self.languages[0])} - {AUTO}) < 2
        return is_source and (is_target or AUTO in (target, self.languages[1]))

    def settle_languages(self, *pair: str) -> None:
        """Refuse another pair. A language that nobody has named yet is the first that is asked for."""
        with self._languages_lock:
            if not (all(map(_LANGUAGE.fullmatch, pair)) and self.is_for(*pair)):
                raise HTTPException(
                    400, f"this run is for {' to '.join(self.languages)}, not {' to '.join(pair)!r}"
                )
            codes = (
                _usual_code(new) if old == AUTO else old
                for old, new in zip(self.languages, pair, strict=True)
            )
            self.languages = list(codes)
            if self.languages != self.served.fact("languages"):
                self.served.record("languages", self.languages)

    def translate(self, sources: Sequence[str], doc: str = "", editor: str = "") -> list[Draft]:
        if not self.engine:
            raise HTTPException(
                400,
                "this server has no engine (--engine); POST /v1/correct corrects your own output",
            )
        return self.correct(self._decode(sources), sources, doc, editor)

    def correct(
        self, outputs: Sequence[str], sources: Sequence[str], doc: str = "", editor: str = ""
    ) -> list[Draft]:
        """Correct raw output, and remember what was served for it."""
        pairs = zip(sources, outputs, strict=True)
        drafts = self.live.correct(
            [
                PostEdit(cleaned(source), output, doc=cleaned(doc), editor=cleaned(editor))
                for source, output in pairs
            ]
        )
        try:
            for draft in drafts:
                self.served.remember(draft.source, cleaned(draft.original), cleaned(draft.text))
        except InputError as error:  # a full disk need not stop the translators
            logged(error)
        return drafts

    def learn(self, given: Sequence[PostEdit]) -> list[bool | None]:
        """Return whether each post-edit was new, once all are on disk. None means that no raw output is known."""
        answers = []
        # A post-edit is completed from any earlier one of its source, which must therefore be logged first.
        for batch in _batches_of_distinct_sources(given):
            answers += self._learn_batch(batch)
        return answers

    def _learn_batch(self, given: Sequence[PostEdit]) -> list[bool | None]:
        post_edits = [self._completed(post_edit) for post_edit in given]
        undecoded = [row for row, post_edit in enumerate(post_edits) if not post_edit.output]
        outputs = self._decode([post_edits[row].source for row in undecoded])
        for row, output in zip(undecoded, outputs, strict=True):
            post_edits[row] = replace(post_edits[row], output=cleaned(output))

        are_new = iter(self.live.learn([post_edit for post_edit in post_edits if post_edit.output]))
        return [next(are_new) if post_edit.output else None for post_edit in post_edits]

    def learn_one(self, given: PostEdit) -> bool:
        if not given.post_edit.strip() or (is_new := self.learn([given])[0]) is None:
            raise HTTPException(
                400, "the post-edit is blank, or no raw output is known for its source"
            )
        return is_new

    def _completed(self, given: PostEdit) -> PostEdit:
        when = min(max(given.time or time.time(), 0), time.time())
        clean = PostEdit(
            cleaned(given.source),
            cleaned(given.output),
            cleaned(given.post_edit),
            doc=cleaned(given.doc),
            editor=cleaned(given.editor),
            time=when,
            served=cleaned(given.served),
        )
        each = self.served.completed(clean)
        earlier = self.figures.latest(each)
        if earlier is None or each.output not in ("", earlier.output):
            return each
        if (
            not given.output and each.post_edit == earlier.post_edit
        ):  # such as a reviewer's approval
            return earlier
        # Whoever revises their own post-edit may since have been served that, which is no work of ours.
        is_own = each.editor == earlier.editor and each.served in ("", earlier.post_edit)
        return replace(
            each, output=earlier.output, served=earlier.served if is_own else each.served
        )

    def _decode(self, sources: Sequence[str]) -> list[str]:
        """Line by line, so that a segment keeps its line breaks and the space around them."""
        if (
            not (lines := [line for source in sources for line in _LINE.findall(source)])
            or not self.engine
        ):
            return [""] * len(sources)
        if not self._engine_queue.acquire(blocking=False):
            raise HTTPException(429, "too many requests are waiting for the engine")
        try:
            with self._engine_turns:
                outputs = iter(quietly(self.engine, lines, None))
        except MttuneError as error:
            notice("the engine failed; only the reply says why, since that may quote the text")
            raise HTTPException(502, f"the engine failed: {error}") from None
        finally:
            self._engine_queue.release()
        return [
            _LINE.sub(lambda line: _with_markup_of(line[0], next(outputs).strip()), source)
            for source in sources
        ]


def _batches_of_distinct_sources(post_edits: Sequence[PostEdit]) -> Iterator[list[PostEdit]]:
    """Yield the post-edits in order, starting a new batch wherever a source comes again."""
    batch: dict[str, PostEdit] = {}
    for post_edit in post_edits:
        source = cleaned(post_edit.source or post_edit.output)
        if source in batch:
            yield list(batch.values())
            batch = {}
        batch[source] = post_edit
    if batch:
        yield list(batch.values())


def _system_language(config: Config, key: str) -> str:
    """Return the language under a key of [system], or AUTO. A prompt may name its languages freely."""
    name = str(config.system.get(key))
    return name if is_language(name) else AUTO


def _subtags(lang: str) -> list[str]:
    """Return the parts of a tag, for comparing. Chinese goes by its script, so that `zh-CN` is `zh-Hans`."""
    if language_code(lang) == "zh" and (script := script_of_tag(lang)):
        return ["zh", script.lower()]
    return language_tag(lang.replace("@", "-")).split("-")


def _usual_code(lang: str) -> str:
    """Such as `pt-BR` and `zh-Hans`, since Weblate looks for the very spelling."""
    base, *rest = language_tag(lang).split("-")
    return "-".join([base, *(each.title() if len(each) == 4 else each.upper() for each in rest)])


def _with_markup_of(source: str, output: str) -> str:
    """An engine may translate the words in a tag. Where as many are strange as are missing, they are put back."""
    given, found = (dict.fromkeys(_MARKUP.findall(text)) for text in (source, output))
    strange, missing = (
        [each for each in found if each not in given],
        [each for each in given if each not in found],
    )
    mended = dict(zip(strange, missing, strict=True)) if len(strange) == len(missing) else {}
    return _MARKUP.sub(lambda each: mended.get(each[0], each[0]), output)


async def _run_of(request: Request) -> object:
    return request.app.state.run


Run = Annotated[ServedRun, Depends(_run_of)]

"""What every route of the server calls: translating, correcting, and learning from post-edits.

A "run" is a folder with a log of post-edits and the corrections that were learned from them. The
"engine" is the MT system, and its "raw output" is its translation before any correction. What was
"served" is the corrected translation that a client received.

Most CAT tools send back only the source and the post-edit. So the server remembers what it served,
and fills in the raw output from that.
"""

import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from mttune.corpus.languages import is_language
from mttune.corrections.draft import Draft
from mttune.corrections.records import PostEdit
from mttune.errors import InputError, MttuneError
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import find_system_class
from mttune.pipeline.config.reading import load_config
from mttune.pipeline.folder import RESOLVED
from mttune.pipeline.live import LiveRun
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.pipeline import clean_text
from mttune.pipeline.served import TAG, ServedSegments
from mttune.server.languages import AUTO, LanguagePair
from mttune.server.limits import MAX_CONCURRENT_REQUESTS
from mttune.server.safe_logging import call_without_logging, log_server_error
from mttune.server.stats import ServingStats
from mttune.support.messages import notice

_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")  # the text of one line, without the space around it
# A tag, one of Weblate's masks such as `[X12X]`, or a placeholder such as `{name}`. The pattern
# allows for the spaces and stray marks that an engine may put into them.
_MARKUP = re.compile(rf"{TAG.pattern}|\[\W?[Xx] ?\d+ ?[Xx] ?\]|\{{\W?\w+\}}")


class ServedRun:
    """An open run with its engine, its language pair and its record of what was served.

    Threads may share it. Its methods raise HTTPException for a request that cannot be met.

    folder: the run's folder. It is created if need be, and locked until `close`.
    engine_config: a config whose [system] translates. None means the run's own, if it has one.
    source_lang, target_lang: the language pair. None leaves a language to the config, the run, or
        the first request.
    """

    def __init__(
        self,
        folder: Path,
        engine_config: Path | None,
        source_lang: str | None,
        target_lang: str | None,
    ) -> None:
        # A tuned run keeps its config in the file RESOLVED.
        run_config = folder / RESOLVED if (folder / RESOLVED).is_file() else None
        config, config_origin = load_config(engine_config or run_config)
        run = OpenRun(folder, create=True)
        # A function from sources and document ids to raw output, or None if there is no engine.
        self.engine = run.system(engine_config)
        if engine_config and not self.engine:
            raise InputError(
                f"{engine_config}: n-best lists cannot translate new text;"
                " give a system that decodes"
            )

        system_class = find_system_class(config, config_origin) if self.engine else None
        concurrent_calls = system_class.max_concurrent_calls if system_class else 1
        self._engine_calls = threading.Semaphore(concurrent_calls)
        # Only half of all requests may wait for the engine. If it hangs, the others are still
        # served.
        self._engine_queue = threading.Semaphore(MAX_CONCURRENT_REQUESTS // 2)
        self._languages_lock = threading.Lock()
        # Why a file in the watched folder could not be learned from in full, by the file's name.
        self.watch_problems: dict[str, str] = {}

        # If any step fails, the stack closes what was opened before it.
        with ExitStack() as resources:
            # The run, made safe for many threads. Its `history` is the log of post-edits.
            self.live = resources.enter_context(closing(LiveRun(run)))
            # The record of what was served. It also stores "facts": values that outlast a restart.
            self.served = resources.enter_context(closing(ServedSegments(folder)))
            self.stats = ServingStats(self.live)
            self.languages = self._stored_languages()
            source_lang = source_lang or _system_language(config, "source_lang")
            target_lang = target_lang or config.lang or _system_language(config, "target_lang")
            try:
                self.check_and_set_languages(source_lang, target_lang)
            except HTTPException as error:
                raise InputError(f"{folder}: {error.detail}") from None
            self._resources = resources.pop_all()

    def close(self) -> None:
        """Save the model of corrections, and unlock the folder."""
        self._resources.close()

    def check_and_set_languages(self, source_lang: str, target_lang: str) -> None:
        """Raise HTTPException 400 if the run is for another language pair.

        If one of the run's languages is still AUTO (unknown), this call sets and stores it.
        """
        requested = LanguagePair(source_lang, target_lang)
        with self._languages_lock:
            if not (requested.are_well_formed and self.languages.matches(requested)):
                raise HTTPException(
                    400,
                    f"this run is for {' to '.join(self.languages)},"
                    f" not {' to '.join(requested)!r}",
                )
            self.languages = self.languages.filled_from(requested)
            if list(self.languages) != self.served.get_fact("languages"):
                self.served.set_fact("languages", list(self.languages))

    def translate(self, sources: Sequence[str], doc: str = "", editor: str = "") -> list[Draft]:
        """Translate the sources with the engine, and then do as `correct` does."""
        if not self.engine:
            raise HTTPException(
                400,
                "this server has no engine (--engine); POST /v1/correct corrects your own output",
            )
        return self.correct(self._run_engine(sources), sources, doc, editor)

    def correct(
        self, outputs: Sequence[str], sources: Sequence[str], doc: str = "", editor: str = ""
    ) -> list[Draft]:
        """Apply the learned corrections to raw output, and remember what was served for it.

        Each draft has the raw output as `original`, and the corrected translation as `text`.
        """
        segments = [
            PostEdit(clean_text(source), output, doc=clean_text(doc), editor=clean_text(editor))
            for source, output in zip(sources, outputs, strict=True)
        ]
        drafts = self.live.correct(segments)
        try:
            for draft in drafts:
                self.served.remember(
                    draft.source, clean_text(draft.original), clean_text(draft.text)
                )
        except InputError as error:  # a full disk need not stop the translators
            log_server_error(error)
        return drafts

    def learn(self, post_edits: Sequence[PostEdit]) -> list[bool | None]:
        """Learn from post-edits, and return whether each was new, once all are on disk.

        None means that a post-edit was skipped, since no raw output could be found for it.
        """
        are_new = []
        # A post-edit is completed from any earlier one of its source, so that must be logged first.
        for batch in _batches_of_distinct_sources(post_edits):
            are_new += self._learn_batch(batch)
        return are_new

    def learn_one(self, post_edit: PostEdit) -> bool:
        """Learn from one post-edit, and return whether it was new.

        Raise HTTPException 400 if it is blank, or if no raw output can be found for it.
        """
        is_new = None
        if post_edit.post_edit.strip():
            [is_new] = self.learn([post_edit])
        if is_new is None:
            raise HTTPException(
                400, "the post-edit is blank, or no raw output is known for its source"
            )
        return is_new

    def _stored_languages(self) -> LanguagePair:
        """Return the pair that the run was served with before, if it has post-edits.

        Otherwise only the run's own target language is known, if even that.
        """
        stored = self.served.get_fact("languages") if self.live.history else None
        if stored:
            source, target = stored
            return LanguagePair(source, target)
        return LanguagePair(source=AUTO, target=self.live.stages.lang or AUTO)

    def _learn_batch(self, batch: Sequence[PostEdit]) -> list[bool | None]:
        """Do as `learn` does, for post-edits whose sources all differ."""
        post_edits = [self._complete_post_edit(post_edit) for post_edit in batch]

        # Where the raw output is still unknown, ask the engine for it.
        rows = [row for row, post_edit in enumerate(post_edits) if not post_edit.output]
        outputs = self._run_engine([post_edits[row].source for row in rows])
        for row, output in zip(rows, outputs, strict=True):
            post_edits[row] = replace(post_edits[row], output=clean_text(output))

        with_output = [post_edit for post_edit in post_edits if post_edit.output]
        are_new = iter(self.live.learn(with_output))
        return [next(are_new) if post_edit.output else None for post_edit in post_edits]

    def _complete_post_edit(self, received: PostEdit) -> PostEdit:
        """Return a client's post-edit normalised, and with its raw output and served text if known.

        Those come from the record of what was served, or from an earlier post-edit of the same
        source in the same document. If the raw output is in neither, and the client sent none, it
        stays empty.
        """
        post_edit = self.served.fill_in_output(_normalise(received))
        earlier = self.stats.latest_post_edit_of(post_edit)
        if earlier is None or post_edit.output not in ("", earlier.output):
            return post_edit
        if not received.output and post_edit.post_edit == earlier.post_edit:
            return earlier  # nothing has changed, as when a reviewer approves the segment

        # An editor who revises their own post-edit may have been served that very post-edit. It
        # must not count as the server's work, so keep what was served the first time.
        is_same_editor = post_edit.editor == earlier.editor
        if is_same_editor and post_edit.served in ("", earlier.post_edit):
            return replace(post_edit, output=earlier.output, served=earlier.served)
        return replace(post_edit, output=earlier.output)

    def _run_engine(self, sources: Sequence[str]) -> list[str]:
        """Return the engine's raw output for each source. Without an engine, each is empty.

        Each line is translated separately, so a segment keeps its line breaks and the space around
        them. Raise HTTPException 429 if too many requests are waiting, and 502 if the engine fails.
        """
        lines = [line for source in sources for line in _LINE.findall(source)]
        if not lines or not self.engine:
            return [""] * len(sources)

        if not self._engine_queue.acquire(blocking=False):
            raise HTTPException(429, "too many requests are waiting for the engine")
        try:
            with self._engine_calls:
                translations = iter(call_without_logging(self.engine, lines, None))
        except MttuneError as error:
            notice("the engine failed; the cause may quote the text, so it is only in the reply")
            raise HTTPException(502, f"the engine failed: {error}") from None
        finally:
            self._engine_queue.release()

        def next_translation(source_line: re.Match[str]) -> str:
            return _restore_markup(source_line[0], next(translations).strip())

        return [_LINE.sub(next_translation, source) for source in sources]


def _normalise(post_edit: PostEdit) -> PostEdit:
    """Return a client's post-edit with its texts normalised and stripped, and with a valid time.

    A time that is missing or in the future becomes the present.
    """
    now = time.time()
    return PostEdit(
        source=clean_text(post_edit.source),
        output=clean_text(post_edit.output),
        post_edit=clean_text(post_edit.post_edit),
        doc=clean_text(post_edit.doc),
        editor=clean_text(post_edit.editor),
        time=min(max(post_edit.time or now, 0), now),
        served=clean_text(post_edit.served),
    )


def _batches_of_distinct_sources(post_edits: Sequence[PostEdit]) -> Iterator[list[PostEdit]]:
    """Yield the post-edits in order, starting a new batch wherever a source comes again.

    A post-edit without a source is known by its raw output.
    """
    batch: dict[str, PostEdit] = {}
    for post_edit in post_edits:
        source = clean_text(post_edit.source or post_edit.output)
        if source in batch:
            yield list(batch.values())
            batch = {}
        batch[source] = post_edit
    if batch:
        yield list(batch.values())


def _system_language(config: Config, key: str) -> str:
    """Return the language under a key of the config's [system] table, or else AUTO.

    The value may be free text for a prompt, so it is used only if it names a language.
    """
    name = str(config.system.get(key))
    return name if is_language(name) else AUTO


def _restore_markup(source: str, output: str) -> str:
    """Return the output with the source's tags and placeholders, where the engine altered them.

    An engine may translate the words inside a tag. If the output has as many unexpected pieces of
    markup as it lacks of the source's, they are replaced by the missing ones, in order.
    """
    source_markup = dict.fromkeys(_MARKUP.findall(source))
    output_markup = dict.fromkeys(_MARKUP.findall(output))
    unexpected = [markup for markup in output_markup if markup not in source_markup]
    missing = [markup for markup in source_markup if markup not in output_markup]
    if len(unexpected) != len(missing):
        return output
    originals = dict(zip(unexpected, missing, strict=True))
    return _MARKUP.sub(lambda match: originals.get(match[0], match[0]), output)


async def _run_of_app(request: Request) -> object:
    """Return the `ServedRun` that `build_app` attached to the application."""
    return request.app.state.run


# FastAPI passes the server's run to a route's argument of this type.
CurrentRun = Annotated[ServedRun, Depends(_run_of_app)]

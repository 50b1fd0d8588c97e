"""A run folder, open for use: it corrects, translates, and learns from each post-edit as it comes."""

import threading
import time
from dataclasses import replace
from typing import Self

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.formats.table import as_cell
from mttune.corpus.loading import load_to_correct
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.sides import Reader
from mttune.corpus.testset import Text
from mttune.corpus.text import normalised
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.open_run import OpenRun
from mttune.support.files import PathLike
from mttune.support.messages import counted, notice


class Pipeline:
    """What a run deploys: its system, its choice among engines, and its corrections. Threads may share it.

    folder: the run folder.
    create: start with an empty pipeline if there is no run there.
    min_chance, check: ask for fewer and surer changes, as for `apply`.
    """

    def __init__(
        self,
        folder: PathLike,
        create: bool = False,
        *,
        min_chance: float = 0.0,
        check: str | None = None,
    ):
        self._run = OpenRun(folder, create, min_chance, check)
        # Each call runs in its caller's thread, rebuilds included, so that no output depends on timing.
        self._lock = threading.RLock()

    def correct(
        self,
        outputs: Outputs,
        sources: Text | None = None,
        *,
        doc: str | None = None,
        editor: str | None = None,
    ) -> list[str]:
        """Correct raw output. This teaches the pipeline nothing.

        outputs: a list of segments. For several engines, a dictionary of such lists by name.
        sources: their source text.
        doc, editor: the document that they belong to, and who will post-edit them.
        """
        segments = self._read_segments(outputs, sources, doc, editor)
        with self._lock:
            drafts = self._run.correct(segments)
        return [draft.text for draft in drafts]

    def learn(
        self,
        outputs: Outputs,
        post_edits: Text,
        sources: Text | None = None,
        *,
        doc: str | None = None,
        editor: str | None = None,
    ) -> None:
        """Learn from post-edits. They are on disk and in use when it returns.

        outputs, sources, doc, editor: as for `correct`. The output is the engine's own, without the corrections.
        post_edits: one for each segment. A new one for the same segment, document and editor replaces the earlier.
        """
        segments = self._read_segments(outputs, sources, doc, editor)
        texts = Reader(ReadOptions()).side(post_edits, "reference", "the post-edit list").texts
        if len(texts) != len(segments):
            raise InputError(
                f"there are {counted(len(texts), 'post-edit')} for {counted(len(segments), 'segment')}"
            )

        given = []
        for segment, text in zip(segments, texts, strict=True):
            source = cleaned(segment.source)
            output = cleaned(segment.output)
            given.append(replace(segment, source=source, output=output, post_edit=cleaned(text)))
        if blank := [number for number, edit in enumerate(given, 1) if not edit.post_edit]:
            notice(
                f"a blank post-edit teaches nothing, so segment {blank[0]} is left out, of {len(blank):,} such"
            )

        with self._lock:
            now = (
                time.time()
            )  # read under the lock, or another thread's earlier post-edit could be dated later
            self._run.learn([replace(edit, time=now) for edit in given if edit.post_edit])

    def translate(
        self, sources: Text, *, doc: str | None = None, editor: str | None = None
    ) -> list[str]:
        """Translate with the run's system and its tuned parameters, and correct the result.

        sources: a list of segments, from one document.
        doc, editor: as for `correct`.
        """
        with self._lock:
            self._run.system()
        texts = [
            text or ""
            for text in Reader(ReadOptions()).side(sources, "source", "the source list").texts
        ]
        return self.correct(self._run.stages.decode(texts), texts, doc=doc, editor=editor)

    def close(self) -> None:
        """Let go of the folder. Leaving a `with` block does so too."""
        with self._lock:
            self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_segments(
        self, outputs: Outputs, sources: Text | None, doc: str | None, editor: str | None
    ) -> list[PostEdit]:
        """Return each segment with its raw output, which is the chosen engine's where there are several."""
        stages = self._run.stages
        by_engine, source_texts, _ = load_to_correct(
            Reader(ReadOptions()), named_outputs(outputs, "mt"), sources
        )
        _, chosen = stages.choose(stages.lined_up(by_engine, source_texts, self._run.folder))
        doc = cleaned(doc)
        editor = cleaned(editor)
        pairs = zip(source_texts or [""] * len(chosen), chosen, strict=True)
        return [PostEdit(source, output, doc=doc, editor=editor) for source, output in pairs]


def cleaned(text: object) -> str:
    """Return the text as it would be read from a table."""
    return "" if text is None else normalised(as_cell(text)).strip()

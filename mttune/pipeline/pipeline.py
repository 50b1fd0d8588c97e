"""`mttune.Pipeline`: the public way to correct, translate and learn with a run folder.

It reads the caller's lists or files into segments, and passes those to an `OpenRun` under a lock.

An *engine* is one of several MT systems whose output the user supplies. A run may have learned to
choose one engine's output for each segment, before it corrects that.
"""

import threading
import time
from dataclasses import replace
from typing import Self

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.formats.table import as_cell
from mttune.corpus.loading import load_to_correct
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import Text
from mttune.corpus.text import normalised
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.open_run import OpenRun
from mttune.support.files import PathLike
from mttune.support.messages import notice, pluralise


class Pipeline:
    """A run in use: its system, its choice of engines and its corrections. Threads may share it.

    folder: the run folder.
    create: start with an empty pipeline if there is no run there.
    min_chance: make only changes that the post-editor would make with at least this probability.
    check: a masked language model that must approve each change's fluency, as for `apply`.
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
        # Each call runs in its caller's thread, rebuilds of the model included, so that no output
        # depends on timing.
        self._lock = threading.RLock()

    def correct(
        self,
        outputs: Outputs,
        sources: Text | None = None,
        *,
        doc: str | None = None,
        editor: str | None = None,
    ) -> list[str]:
        """Return raw output with the learned corrections made. This teaches the pipeline nothing.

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

        outputs, sources, doc, editor: as for `correct`. Give the engine's own output, without the
            corrections.
        post_edits: one for each segment. A new post-edit of the same segment, in the same document
            and by the same editor, replaces the earlier one.
        """
        segments = self._read_segments(outputs, sources, doc, editor)
        # Read a list or a file. The other arguments are its role, and its name in messages.
        texts = InputReader(ReadOptions()).side(post_edits, "reference", "the post-edit list").texts
        if len(texts) != len(segments):
            raise InputError(
                f"there are {pluralise(len(texts), 'post-edit')}"
                f" for {pluralise(len(segments), 'segment')}"
            )

        edits = []
        blank_numbers = []
        for number, (segment, text) in enumerate(zip(segments, texts, strict=True), 1):
            post_edit = clean_text(text)
            if post_edit:
                source = clean_text(segment.source)
                output = clean_text(segment.output)
                edits.append(replace(segment, source=source, output=output, post_edit=post_edit))
            else:
                blank_numbers.append(number)
        if blank_numbers:
            notice(
                f"a blank post-edit teaches nothing, so segment {blank_numbers[0]} is left out"
                f" ({len(blank_numbers):,} blank in all)"
            )

        with self._lock:
            # Read the clock under the lock, so that post-edits are dated in the order of the log.
            now = time.time()
            self._run.learn([replace(edit, time=now) for edit in edits])

    def translate(
        self, sources: Text, *, doc: str | None = None, editor: str | None = None
    ) -> list[str]:
        """Translate with the run's system and its tuned parameters, and correct the result.

        sources: a list of segments, from one document.
        doc, editor: as for `correct`.
        """
        with self._lock:
            self._run.system()  # loads it, the first time
        side = InputReader(ReadOptions()).side(sources, "source", "the source list")
        source_texts = [text or "" for text in side.texts]
        outputs = self._run.stages.decode(source_texts)
        return self.correct(outputs, source_texts, doc=doc, editor=editor)

    def close(self) -> None:
        """Release the folder for other processes. Leaving a `with` block does so too."""
        with self._lock:
            self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_segments(
        self, outputs: Outputs, sources: Text | None, doc: str | None, editor: str | None
    ) -> list[PostEdit]:
        """Return a record for each segment, with no post-edit yet.

        Where there are several engines, its output is that of the engine chosen for it.
        """
        stages = self._run.stages
        # Output that has no name of its own is called "mt". `source_texts` may be None.
        outputs_by_name, source_texts, _ = load_to_correct(
            InputReader(ReadOptions()), named_outputs(outputs, "mt"), sources
        )
        outputs_by_engine = stages.order_outputs(outputs_by_name, source_texts, self._run.folder)
        _, chosen = stages.choose(outputs_by_engine)
        doc = clean_text(doc)
        editor = clean_text(editor)
        pairs = zip(source_texts or [""] * len(chosen), chosen, strict=True)
        return [PostEdit(source, output, doc=doc, editor=editor) for source, output in pairs]


def clean_text(text: object) -> str:
    """Return a value as text, normalised and stripped as a table's cell would be. None gives ""."""
    return "" if text is None else normalised(as_cell(text)).strip()

"""A run folder, open for use: it corrects, translates, and learns from each post-edit as it comes."""

import time
from collections.abc import Sequence
from typing import Self

from mttune.corpus.formats.table import as_cell
from mttune.corpus.loading import Outputs, load_to_correct
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.sides import Reader, named_outputs
from mttune.corpus.testset import Text
from mttune.corpus.text import normalised
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.live import LiveRun
from mttune.support.files import PathLike
from mttune.support.messages import counted, notice


class Pipeline:
    """What a run deploys: its system, its choice among engines, and its corrections. Threads may share it.

    folder: the run folder.
    create: start with an empty pipeline if there is no run there.
    min_chance, check: ask for fewer and surer changes, as for `apply`.
    """

    def __init__(self, folder: PathLike, create: bool = False, *, min_chance: float = 0.0, check: str | None = None):
        self._run = LiveRun(folder, create, min_chance, check)

    def correct(
        self, outputs: Outputs, sources: Text | None = None, *, doc: str | None = None, editor: str | None = None
    ) -> list[str]:
        """Correct raw output. This teaches the pipeline nothing.

        outputs: a list of segments. For several engines, a dictionary of such lists by name.
        sources: their source text.
        doc, editor: the document that they belong to, and who will post-edit them.
        """
        drafts = self._run.correct(*self._read(outputs, sources), cleaned(doc), cleaned(editor))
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
        engines, originals = self._read(outputs, sources)
        edits = Reader(ReadOptions()).side(post_edits, "reference", "the post-edit list").texts
        if len(edits) != len(engines[0]):
            raise InputError(f"there are {counted(len(edits), 'post-edit')} for {counted(len(engines[0]), 'segment')}")
        rows = zip(originals or [""] * len(edits), self._run.stages.choose(engines)[1], edits, strict=True)
        given = [
            PostEdit(
                cleaned(source),
                cleaned(output),
                cleaned(edit),
                doc=cleaned(doc),
                editor=cleaned(editor),
                time=time.time(),
            )
            for source, output, edit in rows
        ]
        if blank := [number for number, each in enumerate(given, 1) if not each.post_edit]:
            notice(f"a blank post-edit teaches nothing, so segment {blank[0]} is left out, of {len(blank):,} such")
        self._run.learn([each for each in given if each.post_edit])

    def translate(self, sources: Text, *, doc: str | None = None, editor: str | None = None) -> list[str]:
        """Translate with the run's system and its tuned parameters, and correct the result.

        sources: a list of segments, from one document.
        doc, editor: as for `correct`.
        """
        self._run.system()
        texts = [text or "" for text in Reader(ReadOptions()).side(sources, "source", "the source list").texts]
        return self.correct(self._run.stages.decode(texts), texts, doc=doc, editor=editor)

    def close(self) -> None:
        """Let go of the folder. Leaving a `with` block does so too."""
        self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, outputs: Outputs, sources: Text | None) -> tuple[list[Sequence[str]], list[str] | None]:
        texts, originals, _ = load_to_correct(Reader(ReadOptions()), named_outputs(outputs, "mt"), sources)
        return self._run.stages.lined_up(texts, originals, self._run.folder), originals


def cleaned(text: object) -> str:
    """As it would be read from a table."""
    return "" if text is None else normalised(as_cell(text)).strip()

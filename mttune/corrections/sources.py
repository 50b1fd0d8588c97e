"""Which sources a learner uses, since a run may have post-edits with them and without."""

from collections.abc import Iterable

from mttune.corrections.records import PostEdit

# A source counts against every rewrite that was never seen with its words. So after many post-edits
# without sources, they are ignored until this many have come.
_FEWEST_SOURCES = 20


class SourceHistory:
    """It follows a learner's post-edits. Exact matches always go by the source, whatever this says."""

    def __init__(self, history: Iterable[PostEdit] = ()) -> None:
        self.used: list[str] = []  # for each post-edit, the source that it was learned with, if any
        self.ignored: set[int] = (
            set()
        )  # the numbers of those that had a source, and were learned without it
        self._with_source = 0
        self._without_source = 0
        for post_edit in history:
            self.add(post_edit)

    @property
    def are_needed(self) -> bool:
        """Whether there are post-edits, and all of them have a source."""
        return self._with_source > 0 and self._without_source == 0

    def usable(self, source: str) -> str:
        """Return a source, or nothing if too few are known to make sense of it."""
        return source if self._with_source >= min(_FEWEST_SOURCES, self._without_source) else ""

    def add(self, post_edit: PostEdit) -> None:
        source = self.usable(post_edit.source)
        if source != post_edit.source:
            self.ignored.add(len(self.used))
        self.used.append(source)
        if post_edit.source:
            self._with_source += 1
        else:
            self._without_source += 1

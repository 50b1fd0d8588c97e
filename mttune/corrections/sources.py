"""Deciding whether the learner uses a segment's source, in a run where only some have one.

A source counts against every rewrite that was never seen with its words. So after many post-edits
without sources, the first few sources would count against all that was learned, and they are
ignored. This does not affect exact matches, which always use the source. The *learner* takes
*rewrites*, which are rules for correcting MT output, from post-edits. It uses the source to judge
whether one applies. An *exact match* reuses a whole earlier post-edit. A post-edit's *number* is
its index in the order of learning.
"""

from collections.abc import Iterable

from mttune.corrections.records import PostEdit

_MIN_SOURCES = 20  # post-edits with a source, after which sources are always used


class SourceHistory:
    """For each post-edit that a learner has seen, whether its source was used."""

    def __init__(self, history: Iterable[PostEdit] = ()) -> None:
        """Start from the post-edits that have been learned so far, in order."""
        # By post-edit number: the source that it was learned with, or "".
        self.used: list[str] = []
        # The numbers of the post-edits that had a source, but were learned without it.
        self.ignored: set[int] = set()
        self._count_with_source = 0
        self._count_without_source = 0
        for post_edit in history:
            self.add(post_edit)

    @property
    def are_needed(self) -> bool:
        """Whether new text must come with sources, because every post-edit so far had one."""
        return self._count_with_source > 0 and self._count_without_source == 0

    def usable_source(self, source: str) -> str:
        """Return `source`, or "" while too few of the post-edits have had a source.

        Enough is `_MIN_SOURCES`, or as many as have had none if that is fewer. So sources are
        always used in a run where every post-edit has one.
        """
        count_needed = min(_MIN_SOURCES, self._count_without_source)
        return source if self._count_with_source >= count_needed else ""

    def add(self, post_edit: PostEdit) -> None:
        """Record the next post-edit, and whether its source is used.

        That is decided from the earlier post-edits only.
        """
        number = len(self.used)
        source = self.usable_source(post_edit.source)
        if source != post_edit.source:
            self.ignored.add(number)
        self.used.append(source)
        if post_edit.source:
            self._count_with_source += 1
        else:
            self._count_without_source += 1

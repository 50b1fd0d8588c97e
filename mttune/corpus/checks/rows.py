"""Deciding which lined-up rows belong in the test set. Rows left out are counted in a notice.

A side is one text in one role, such as a set of references. It is a plain file, a list, or one
column of a table. Rows are numbered as in the anchor, the side that all others were paired with. A
row's state says whether it was reviewed, and its origin who or what translated it. A reason is the
phrase by which a notice explains why a row is left out.

A side's text is None in a row for which it has none. `side.columns` has the roles of its table's
columns, or is None if it is not in a table, and `side.is_named` says that the user chose it
explicitly. `alignment.line_up` puts a side's cells in the anchor's order.

`take` is None by default. SURE also leaves out rows that may not have been reviewed, UNSURE keeps
those, and ALL ignores states and origins.
"""

from collections.abc import Callable, Mapping, Sequence

from mttune.corpus.checks.untranslated import may_be_sorted, source_copies, unchanged_tail
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import CONFIRMED, TRANSLATED
from mttune.corpus.lining_up.alignment import RowAlignment
from mttune.corpus.message_keys import list_keys
from mttune.corpus.read_options import ALL, SURE, UNSURE
from mttune.corpus.roles.selection import (
    IN_DOUBT,
    reasons_to_skip_outputs,
    resolve_doubts,
    summarise_reasons,
)
from mttune.corpus.sides import Side
from mttune.errors import InputError
from mttune.support.messages import format_line_numbers, notice, pluralise


class KeptRows:
    """The rows that are still in the test set. Each public method removes some from `rows`."""

    def __init__(
        self,
        alignment: RowAlignment,
        texts: Mapping[Side, list[str | None]],
        references: Sequence[Side],
        take: str | None,
    ) -> None:
        """Start with all rows.

        `texts` has each side's lined-up segments. It is changed in place: a reference that is only
        a copy of the source becomes None. `take` is the value of --take.
        """
        self.rows = list(range(alignment.layout.size))
        self._alignment = alignment
        self._texts = texts
        self._references = references
        self._take = take
        self._where = alignment.layout.where

    def leave_out_by_state(self, outputs: Sequence[Side]) -> None:
        """Leave out rows whose output is not machine translation, or with no usable reference."""
        reasons: dict[int, str] = {}
        for side in outputs:
            if side.columns is None or side.columns.role(side.index) == "other match":
                continue  # no origins are known, or the user asked for a match that is not MT
            # This role marks the file's current target, which a person may have edited.
            is_target = side.columns.role(side.index) == TRANSLATION
            side_reasons = reasons_to_skip_outputs(
                side.columns.statuses, is_target, side.layout.where, self._take
            )
            reasons = self._reasons_by_row(side, side_reasons) | reasons
        for side in self._references:
            # These references became None when they were read, as unconfirmed or excluded.
            for row, reason in self._reasons_by_row(side, side.skip_reasons).items():
                if self._lacks_references(row):
                    reasons.setdefault(row, reason)
        self._leave_out(reasons, f"--take {ALL} uses them anyway")

    def leave_out_unreadable(self) -> None:
        """Leave out rows in which a cell shows an error or is struck out.

        A row stays if that cell is a reference, and the row has another.
        """
        reasons = {}
        for side in self._texts:
            if not side.unreadable:
                continue
            for row, is_unreadable in enumerate(self._alignment.line_up(side, side.unreadable)):
                if is_unreadable and (side not in self._references or self._lacks_references(row)):
                    reasons[row] = f"with an error or no known text in {side.label!r}"
        advice = "fix those cells, or paste their values as text"
        self._leave_out(reasons, advice, if_none_is_left="no segment can be read")

    def leave_out_incomplete(self, others: Sequence[Side]) -> None:
        """Leave out rows that have no reference, or that lack text in any of the `others`."""
        if self._references and None in self._texts[self._references[0]]:
            self._leave_out_untranslated(self._lacks_references, "no post-edit or reference")
        for side in others:
            texts = self._texts[side]
            if None in texts:
                lacking = {row for row, text in enumerate(texts) if text is None}
                reason = f"no {side.label!r} in {side.layout.where}"
                self._leave_out_untranslated(lacking.__contains__, reason)

    def leave_out_source_copies(self, source: Side) -> None:
        """Discard references that merely copy the source, and leave out rows with no other."""
        if self._take == ALL:
            return
        copied = set()
        for side in self._references:
            # Units of a TMX file count as confirmed by default, so their state proves nothing.
            is_memory = side.table is not None and side.table.format == "TMX"
            states = self._states(side)
            unconfirmed = [row for row in self.rows if is_memory or states[row] != CONFIRMED]
            references = self._texts[side]
            raw_output = self._own_raw_output(side)
            copies = source_copies(side, references, self._texts[source], raw_output, unconfirmed)
            for row in copies:
                references[row] = None
            copied.update(copies)
        untranslated = filter(self._lacks_references, copied)
        reasons = dict.fromkeys(untranslated, "left in the source language")
        advice = f"--take {ALL} uses them anyway"
        self._leave_out(reasons, advice, if_none_is_left="no segment is translated")

    def leave_out_unreviewed(self, outputs: Sequence[Side]) -> None:
        """Leave out rows whose post-edit equals the raw output, if no editor may have read them.

        These are a long unchanged tail at the end of a job and, with `--take sure`, any unchanged
        row whose state is blank or only `translated`.
        """
        if self._take == ALL or len(self._references) != 1:
            return
        post_edits = self._references[0]
        raw_output = self._own_raw_output(post_edits)
        is_post_editing_job = raw_output is not None
        if len(outputs) == 1 and (raw_output is None or outputs[0].table is post_edits.table):
            raw_output = self._texts[outputs[0]]
            is_post_editing_job = post_edits.table is not None and outputs[0].table is not None
        if post_edits.layout.has_message_keys:
            return  # messages are not edited in order, and short ones often need no change
        if raw_output is None:
            return
        states = self._states(post_edits)
        is_unchanged = {row: self._texts[post_edits][row] == raw_output[row] for row in self.rows}
        # The tail is empty unless it is improbably long for this editor.
        tail = unchanged_tail(self.rows, is_unchanged, states)
        earlier = self.rows[: len(self.rows) - len(tail)]

        reasons = {}
        # Output from a file without states may simply agree with an independent translation.
        if len(outputs) == 1 and outputs[0].columns is not None and outputs[0].columns.statuses:
            doubtful = [
                row for row in earlier if is_unchanged[row] and states[row] in ("", TRANSLATED)
            ]
            assumption = "of unchanged output as confirmed, though their state does not say so"
            reasons = self._resolve_doubts(doubtful, assumption)

        keeps_tail_by_default = post_edits.is_named or not is_post_editing_job
        if self._take == UNSURE or (self._take != SURE and keeps_tail_by_default):
            assumption = (
                "at its end as confirmed, though none was changed,"
                " as if the editor had stopped there"
            )
            self._resolve_doubts(tail, assumption)  # only for its notice
        elif tail and self._take != SURE and may_be_sorted(earlier, tail, is_unchanged, raw_output):
            # Sorting by length or by the amount of editing would also leave such a tail.
            raise InputError(
                f"{post_edits.layout.where}: its last {len(tail):,} segments are all unchanged;"
                f" if the editor stopped before them, add --take {SURE},"
                f" and if the rows were sorted, --take {UNSURE}"
            )
        else:
            reasons |= dict.fromkeys(
                tail, "unchanged at the end, as if the editor had stopped there"
            )
        self._leave_out(reasons, f"--take {UNSURE} uses them anyway")

    def _own_raw_output(self, post_edits: Side) -> list[str | None] | None:
        """Return the lined-up raw output in the post-edits' table, or None unless it has one."""
        columns = post_edits.columns
        if columns is None:
            return None
        indexes = columns.with_role("hypothesis")
        if len(indexes) != 1 or post_edits.index in indexes:
            return None
        return self._alignment.line_up(post_edits, columns.texts(indexes[0]))

    def _states(self, side: Side) -> list[str | None]:
        """Return each row's state in a side's file, or None for each if it records no states."""
        if side.columns is None or not side.columns.statuses:
            return [None] * self._alignment.layout.size
        states = [status.state for status in side.columns.statuses]
        return self._alignment.line_up(side, states)

    def _resolve_doubts(self, rows: list[int], assumption: str) -> dict[int, str]:
        """Return the reason to leave out each doubtful row, if `--take sure` was given.

        Otherwise return no reasons, and give a notice that the rows are used under `assumption`.
        """
        where = self._references[0].layout.where
        reasons = resolve_doubts([IN_DOUBT] * len(rows), self._take, where, assumption)
        return {row: reason for row, reason in zip(rows, reasons, strict=True) if reason}

    def _reasons_by_row(self, side: Side, reasons: Sequence[str]) -> dict[int, str]:
        """Return the non-blank reasons by anchor row. They are given in the side's own order."""
        if not any(reasons):
            return {}
        lined_up = self._alignment.line_up(side, reasons)
        return {row: reason for row, reason in enumerate(lined_up) if reason}

    def _lacks_references(self, row: int) -> bool:
        """Return whether a row is missing from every set of references."""
        return all(self._texts[side][row] is None for side in self._references)

    def _leave_out(
        self,
        reasons: Mapping[int, str],
        advice: str,
        if_none_is_left: str = "no segment is confirmed machine output",
    ) -> None:
        """Remove the rows in `reasons`, with a notice. Raise InputError if none would be left.

        `advice` ends both messages, and `if_none_is_left` states the problem in the error.
        """
        dropped = [row for row in self.rows if row in reasons]
        if not dropped:
            return
        summary = summarise_reasons(reasons[row] for row in dropped)
        if len(dropped) == len(self.rows):
            raise InputError(f"{self._where}: {if_none_is_left} ({summary}); {advice}")
        count = f"{pluralise(len(dropped), 'segment')} of {self._alignment.layout.size:,}"
        lines = self._describe_lines(dropped)
        notice(f"{self._where}: left out {count} ({lines}): {summary}; {advice}")
        self.rows = [row for row in self.rows if row not in reasons]

    def _leave_out_untranslated(self, is_lacking: Callable[[int], bool], reason: str) -> None:
        """Remove the rows that lack a text, with a notice. Raise InputError if all of them do.

        `is_lacking` tests a row, and `reason` says what is missing, as in "no post-edit or
        reference".
        """
        dropped = [row for row in self.rows if is_lacking(row)]
        if not dropped:
            return
        if len(dropped) == len(self.rows):
            raise InputError(
                f"{self._where}: no segment is complete in all the inputs;"
                f" {len(dropped):,} have {reason}"
            )
        count = (
            f"{pluralise(len(dropped), 'untranslated segment')} of {self._alignment.layout.size:,}"
        )
        message = (
            f"{self._where}: left out {count}, with {reason} ({self._describe_lines(dropped)})"
        )
        table = self._alignment.anchor.table
        if table is not None and table.roles is None:  # a spreadsheet, rather than a CAT file
            message += "; if a blank means that the output needed no edit, pass --blank-unchanged"
        notice(message)
        self.rows = [row for row in self.rows if not is_lacking(row)]

    def _describe_lines(self, rows: Sequence[int]) -> str:
        """Return the line numbers or message keys of the first few rows, as text for a notice."""
        layout = self._alignment.layout
        if layout.has_message_keys and layout.ids is not None:
            return list_keys([layout.ids[row] for row in rows])
        return format_line_numbers([self._alignment.line(row) for row in rows])

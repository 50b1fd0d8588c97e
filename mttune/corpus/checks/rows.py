"""Which of the lined-up rows count. Every row that is left out is counted in a notice."""

from collections.abc import Callable, Mapping, Sequence

from mttune.corpus.checks.untranslated import may_be_sorted, source_copies, untouched_end
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.standing import CONFIRMED, TRANSLATED
from mttune.corpus.lining_up.alignment import Alignment
from mttune.corpus.read_options import ALL, SURE, UNSURE
from mttune.corpus.roles.selection import IN_DOUBT, by_kind, not_outputs, settled
from mttune.corpus.sides import Side
from mttune.errors import InputError
from mttune.support.messages import counted, first_lines, notice


class KeptRows:
    """The rows of the spine that are still in the test set. Each method leaves some out."""

    def __init__(
        self,
        alignment: Alignment,
        texts: Mapping[Side, list[str | None]],
        references: Sequence[Side],
        take: str | None,
    ) -> None:
        """`texts` are lined up. A reference that is found to be none is set to None in them."""
        self.rows = list(range(alignment.layout.size))
        self._alignment = alignment
        self._texts = texts
        self._references = references
        self._take = take
        self._where = alignment.layout.where

    def leave_out_by_state(self, outputs: Sequence[Side]) -> None:
        """Leave out output that is not the machine's, and rows whose references are all unusable."""
        kinds: dict[int, str] = {}
        for side in outputs:
            if side.columns is None or side.columns.role(side.index) == "other match":
                continue
            is_target = side.columns.role(side.index) == TRANSLATION
            own_kinds = not_outputs(
                side.columns.standings, is_target, side.layout.where, self._take
            )
            kinds = self._by_row(side, own_kinds) | kinds
        for side in self._references:
            for row, kind in self._by_row(side, side.passed_over).items():
                if self._lacks_references(row):
                    kinds.setdefault(row, kind)
        self._leave_out(kinds, f"--take {ALL} uses them anyway")

    def leave_out_unreadable(self) -> None:
        """Leave out rows in which a cell shows an error, unless it is one reference of several."""
        kinds = {}
        for side in self._texts:
            if not side.unreadable:
                continue
            for row, is_unreadable in enumerate(self._alignment.lined_up(side, side.unreadable)):
                if is_unreadable and (side not in self._references or self._lacks_references(row)):
                    kinds[row] = f"with an error or no known text in {side.label!r}"
        self._leave_out(
            kinds, "mend those cells, or paste their values as text", "no segment can be read"
        )

    def leave_out_lacking(self, others: Sequence[Side]) -> None:
        """Leave out rows that lack a reference, or any of the other sides."""
        if self._references and None in self._texts[self._references[0]]:
            self._leave_out_untranslated(self._lacks_references, "no post-edit or reference")
        for side in others:
            texts = self._texts[side]
            if None in texts:
                lacking = {row for row, text in enumerate(texts) if text is None}
                self._leave_out_untranslated(
                    lacking.__contains__, f"no {side.label!r} in {side.layout.where}"
                )

    def leave_out_source_copies(self, source: Side) -> None:
        """Leave out rows whose only references are sentences that an export filled with the source."""
        if self._take == ALL:
            return
        copied = set()
        for side in self._references:
            # A memory has no states: all of it merely counts as confirmed.
            is_memory = side.table is not None and side.table.format == "TMX"
            states = self._states(side)
            unconfirmed = [row for row in self.rows if is_memory or states[row] != CONFIRMED]
            raw_output = self._own_raw_output(side)
            for row in source_copies(
                side, self._texts[side], self._texts[source], raw_output, unconfirmed
            ):
                self._texts[side][row] = None
                copied.add(row)
        kinds = {
            row: "left in the source language" for row in copied if self._lacks_references(row)
        }
        self._leave_out(kinds, f"--take {ALL} uses them anyway", "no segment is translated")

    def leave_out_unread(self, outputs: Sequence[Side]) -> None:
        """Leave out raw output that stands as its own post-edit, because no editor may have read it."""
        if self._take == ALL or len(self._references) != 1:
            return
        post_edits = self._references[0]
        raw_output = self._own_raw_output(post_edits)
        is_job = raw_output is not None
        if len(outputs) == 1 and (raw_output is None or outputs[0].table is post_edits.table):
            raw_output = self._texts[outputs[0]]
            is_job = post_edits.table is not None and outputs[0].table is not None
        if raw_output is None:
            return
        states = self._states(post_edits)
        is_unchanged = {row: self._texts[post_edits][row] == raw_output[row] for row in self.rows}
        end = untouched_end(self.rows, is_unchanged, states)
        earlier = self.rows[: len(self.rows) - len(end)]

        kinds = {}
        # Output from a file without states may just agree with a translation.
        if len(outputs) == 1 and outputs[0].columns is not None and outputs[0].columns.standings:
            doubted = [
                row for row in earlier if is_unchanged[row] and states[row] in ("", TRANSLATED)
            ]
            kinds = self._in_doubt(
                doubted, "of unchanged output as confirmed, though their state does not settle it"
            )

        if self._take == UNSURE or (self._take != SURE and (post_edits.is_named or not is_job)):
            self._in_doubt(
                end,
                "at its end as confirmed, though none was changed, as if the editor had stopped there",
            )
        elif end and self._take != SURE and may_be_sorted(earlier, end, is_unchanged, raw_output):
            raise InputError(
                f"{post_edits.layout.where}: its last {len(end):,} segments are all unchanged; if the editor stopped"
                f" before them, add --take {SURE}, and if the rows were sorted, --take {UNSURE}"
            )
        else:
            kinds |= dict.fromkeys(end, "unchanged at the end, as if the editor had stopped there")
        self._leave_out(kinds, f"--take {UNSURE} uses them anyway")

    def _own_raw_output(self, post_edits: Side) -> list[str | None] | None:
        """Return the one raw output that the post-edits' own table has, lined up."""
        columns = post_edits.columns
        found = columns.with_role("hypothesis") if columns else []
        if columns is None or len(found) != 1 or post_edits.index in found:
            return None
        return self._alignment.lined_up(post_edits, columns.texts(found[0]))

    def _states(self, side: Side) -> list[str | None]:
        """Return the state of each row in a side's file, or None where it keeps none."""
        if side.columns is None or not side.columns.standings:
            return [None] * self._alignment.layout.size
        return self._alignment.lined_up(
            side, [standing.state for standing in side.columns.standings]
        )

    def _in_doubt(self, rows: list[int], what: str) -> dict[int, str]:
        kinds = settled([IN_DOUBT] * len(rows), self._take, self._references[0].layout.where, what)
        return {row: kind for row, kind in zip(rows, kinds, strict=True) if kind}

    def _by_row(self, side: Side, kinds: Sequence[str]) -> dict[int, str]:
        if not any(kinds):
            return {}
        return {row: kind for row, kind in enumerate(self._alignment.lined_up(side, kinds)) if kind}

    def _lacks_references(self, row: int) -> bool:
        return all(self._texts[side][row] is None for side in self._references)

    def _leave_out(
        self,
        kinds: Mapping[int, str],
        advice: str,
        if_none_is_left: str = "no segment is confirmed machine output",
    ) -> None:
        dropped = [row for row in self.rows if row in kinds]
        if not dropped:
            return
        summary = by_kind(kinds[row] for row in dropped)
        if len(dropped) == len(self.rows):
            raise InputError(f"{self._where}: {if_none_is_left} ({summary}); {advice}")
        count = f"{counted(len(dropped), 'segment')} of {self._alignment.layout.size:,}"
        notice(f"{self._where}: left out {count} ({self._lines(dropped)}): {summary}; {advice}")
        self.rows = [row for row in self.rows if row not in kinds]

    def _leave_out_untranslated(self, is_lacking: Callable[[int], bool], reason: str) -> None:
        dropped = [row for row in self.rows if is_lacking(row)]
        if not dropped:
            return
        if len(dropped) == len(self.rows):
            raise InputError(
                f"{self._where}: no segment is translated on every side; {len(dropped):,} have {reason}"
            )
        count = (
            f"{counted(len(dropped), 'untranslated segment')} of {self._alignment.layout.size:,}"
        )
        message = f"{self._where}: left out {count}, with {reason} ({self._lines(dropped)})"
        table = self._alignment.spine.table
        if table is not None and table.roles is None:
            message += "; if a blank means that the output needed no edit, pass --blank-unchanged"
        notice(message)
        self.rows = [row for row in self.rows if not is_lacking(row)]

    def _lines(self, rows: Sequence[int]) -> str:
        return first_lines([self._alignment.line(row) for row in rows])

"""Reading the file that `apply` corrects, and writing its corrected copy.

A `Side` is one column of text as it was read, with the table that it came from, if any. A
`Document` is a file that is open for editing: corrections are spliced into its own bytes, so that
all else in it stays as it was. A `BundleDocument` is a document that is a folder or an archive of
files.

A `Draft` is one corrected segment. `FILE#PART` names a column or a sheet of a file.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.editing.document import Document
from mttune.corpus.editing.opening import BundleDocument, gzip_if_gz_name, open_document
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.locale_files.messages import MessageTable
from mttune.corpus.formats.output_name import PLAIN_TEXT, check_output_name
from mttune.corpus.loading import load_to_correct
from mttune.corpus.read_options import ALL
from mttune.corpus.roles.selection import reasons_not_to_change, summarise_reasons
from mttune.corpus.sides import InputReader, Side
from mttune.corpus.testset import Text, is_file
from mttune.corrections.draft import Draft
from mttune.errors import InputError
from mttune.support.files import PathLike, files_below, lines_to_text, split_part
from mttune.support.messages import notice, pluralise
from mttune.support.overwriting import OutputFiles

_NEW_COLUMN = "Adapted MT"  # added to a table that has several engines' output


@dataclass(frozen=True)
class NewOutput:
    """The MT output that is to be corrected, as it was read."""

    texts_by_engine: dict[str, list[str]]  # without Unicode normalisation
    sources: Sequence[str] | None
    side: Side  # the first engine's column
    document: Document | None  # None if the result is to be written as plain text

    @property
    def is_edited_in_place(self) -> bool:
        """Whether there is a file with one engine's output, which the corrections replace."""
        return self.document is not None and len(self.texts_by_engine) == 1


def read_new_output(
    reader: InputReader, arguments: dict[str, Any], sources: Text | None, keeps_format: bool
) -> NewOutput:
    """Read the output to correct. `arguments` has each engine's file or list of segments, by name.

    `keeps_format` says that a table or CAT file is to be written back in its own format.
    """
    first = next(iter(arguments.values()))
    table = None
    if is_file(first):
        table, _ = reader.table(first)  # None for plain text

    # A table has roles if its format, such as XLIFF, says what each column is.
    if keeps_format and table is not None and table.roles is not None:
        if sources is not None and "source" in table.roles:
            raise InputError(f"{table.where} holds its own source text; leave out -s")
        target_columns = table.roles.get(TRANSLATION, ())
        if len(target_columns) == 1 and not isinstance(table, MessageTable):
            # Correct the targets, and not any suggested matches that the file keeps beside them.
            path, _ = split_part(first)
            # Columns are numbered from 1 after the #.
            arguments = {"target": f"{path}#{target_columns[0] + 1}"}

    texts_by_engine, source_texts, side = load_to_correct(reader, arguments, sources)
    document = None
    # Open a single file for editing if it is plain text, or a table that keeps its format.
    if len(arguments) == 1 and is_file(first) and (keeps_format or table is None):
        document = open_document(reader.file(first), table, side.index, reader.options.lang)
    if not side.texts:
        notice(f"{side.layout.where} is empty")
        source_texts = []
    return NewOutput(texts_by_engine, source_texts, side, document)


def correctable_rows(new_output: NewOutput, take: str | None) -> Sequence[int]:
    """Return the rows that hold unreviewed machine output, and give a notice about the others.

    That is every row, unless the file records its segments' state and origin. `take` is the user's
    option, which widens or narrows the choice.
    """
    side = new_output.side
    if side.columns is None or not side.columns.statuses:
        return range(len(side.texts))
    states_and_origins = side.columns.statuses
    table = side.columns.table

    rows = [row for row, text in enumerate(side.texts) if text]
    if new_output.sources and table.roles:  # in a CAT file, a copy of the source is untranslated
        rows = [row for row in rows if side.texts[row] != new_output.sources[row]]

    # For each row, why it must be left alone (such as "locked"), or "" if it may change.
    is_po = table.format == "PO"
    reasons = reasons_not_to_change(
        [states_and_origins[row] for row in rows], side.layout.where, take, is_po
    )
    left_alone = sum(1 for reason in reasons if reason)
    if left_alone:
        segments = pluralise(left_alone, "segment")
        advice = "" if take == ALL else f"; --take {ALL} corrects any that are not locked"
        notice(f"{side.layout.where}: left alone {segments}: {summarise_reasons(reasons)}{advice}")
    return [row for row, reason in zip(rows, reasons, strict=True) if not reason]


def files_to_write(file: PathLike | None, output: PathLike | None) -> list[Path]:
    """Return the files that will be written: `output`, or one in it for each file of a folder."""
    if output is None:
        return []
    if file is not None:
        path, _ = split_part(file)  # without any #PART, which picks a column or a sheet
        if Path(path).is_dir():
            return [Path(output, member) for member in files_below(Path(path))]
    return [Path(output)]


def check_outside_input_folders(output: Path, inputs: Sequence[Any]) -> None:
    """Raise InputError if the output lies in an input folder, or contains one.

    `inputs` are the text arguments as the user gave them: paths, text in memory or None.
    """
    real_output = Path(os.path.realpath(output))
    for folder in map(Path, filter(is_file, inputs)):  # `is_file` tells a path from text in memory
        if not folder.is_dir():
            continue
        real_folder = folder.resolve()
        if real_output.is_relative_to(real_folder) or real_folder.is_relative_to(real_output):
            raise InputError(
                f"{output} overlaps the input folder {folder}, so it is left alone; name another"
                " place"
            )


def check_name_suits_document(
    output: PathLike, new_output: NewOutput, file: PathLike | None
) -> None:
    """Warn if the output's name suggests the wrong format. For a workbook, raise InputError.

    `file` is the input that is being corrected, or None if the text came from `mt`.
    """
    table = new_output.side.table
    if isinstance(new_output.document, BundleDocument):
        written_format = "a folder or an archive"
    elif table and new_output.document:
        written_format, _, _ = table.format.partition(",")  # any details follow a comma
    else:
        written_format = PLAIN_TEXT
    check_output_name(output, written_format, file)


def write_corrected(
    new_output: NewOutput,
    drafts: Sequence[Draft],
    output: PathLike | None,
    destination: OutputFiles,
) -> bytes:
    """Return the corrected file's bytes, and write them to any `output`. A folder gives b"".

    `drafts` has one for every row. `destination` does the writing, and protects the user's files.
    Without `output`, the bytes may go to a terminal, so a binary format is returned as plain text.
    """
    document = new_output.document
    texts = [draft.text for draft in drafts]
    splices = [draft.splices for draft in drafts]  # each segment's replacements of character spans
    if document is None or (output is None and not document.is_text):
        content = lines_to_text(texts).encode()
    elif output is not None and isinstance(document, BundleDocument) and document.file.is_folder:
        folder = Path(output)
        destination.write(document.folder_contents(folder, document.file_splices(splices)), folder)
        return b""
    elif new_output.is_edited_in_place:
        content = document.with_splices(document.file_splices(splices))
    else:
        # The table has several engines' output, so the result goes into a new column.
        content = document.with_column(_NEW_COLUMN, texts)
    if output is not None:
        destination.write({Path(output): gzip_if_gz_name(output, content)})
    return content

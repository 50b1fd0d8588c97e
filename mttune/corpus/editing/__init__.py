"""Write corrected translations back into their file, and leave every other byte of it as it is.

`opening.open_document` picks the `Document` subclass for a file's format. Each subclass says where
in the file each character of a segment is written (`mapped_text.py`), so that a correction to the
segment can be made in the file's own text.
"""

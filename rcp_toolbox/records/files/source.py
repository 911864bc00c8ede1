"""Fetch a source's bytes and tell from their content what kind of file it is."""

import os
import re
import sys
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from rcp_lib.messages import Note
from rcp_toolbox.records.files.frames import frame_table
from rcp_toolbox.records.files.limits import LIMITS, ReadError, check_size, within_memory
from rcp_toolbox.records.files.matlab import is_matlab, matlab_table
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Table
from rcp_toolbox.records.files.tags import with_tags
from rcp_toolbox.records.files.text import text_table
from rcp_toolbox.records.files.workbook import (
    SIGNATURES,
    open_workbook,
    workbook_table,
    worksheet_titles,
)

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "str | os.PathLike[str] | bytes | bytearray | memoryview | IO[Any] | DataFrame"

_PIECE = 1 << 24  # bytes read at a time, so that an endless stream is refused in good time
_UNREAD = {
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export the record as CSV",
    b"%PDF": "a PDF document. Export the record as CSV",
}
_SAVED_MODEL = re.compile(rb'\W*format": *"rcp_lib model"')


@within_memory()
def sheet_names(source: Source) -> list[str]:
    """Return the names of a workbook's worksheets, hidden ones too.

    Parameters
    ----------
    source
        A path, the bytes of a file, an open file or a DataFrame.

    Returns
    -------
    list of str
        The names from left to right, without charts: `sheet=1` is the first of them. The list is
        empty if the source is no workbook.
    """
    if _is_frame(source):
        return []
    data, _ = _fetch(source)
    return worksheet_titles(open_workbook(data)) if data.startswith(SIGNATURES) else []


def open_table(
    source: Source, sheet: str | int | None, separator: str | None, encoding: str | None
) -> Table:
    """Return the table in `source`."""
    data, known_encoding = (None, None) if _is_frame(source) else _fetch(source)
    if data and data.startswith(SIGNATURES):
        return with_tags(workbook_table(data, sheet))
    if sheet is not None:
        raise ReadError(f"sheet is {sheet!r}, but the source is not a workbook. Leave it out.")
    if data is None:
        return with_tags(frame_table(source))
    if is_matlab(data):
        return matlab_table(data)
    for signature, kind in _UNREAD.items():
        if data.startswith(signature):
            raise ReadError(f"The file is {kind}.")
    if _SAVED_MODEL.match(data):
        raise ReadError(
            "The file is a saved model, not a record of a test. Choose the file that holds the "
            "signals. A model opens with load_model, or with the command rcp show."
        )
    return with_tags(text_table(data, separator, known_encoding or encoding))


def _is_frame(source: object) -> bool:
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def _fetch(source: Any) -> tuple[bytes, str | None]:
    """Return the bytes of the source, and their encoding if they came as text."""
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            if path.is_dir():
                raise ReadError(f"{str(source)!r} is a folder. Name a file in it.")
            check_size(path.stat().st_size, "bytes")
            with path.open("rb") as file:
                content = _read_all(file)
        else:
            content = _read_all(source) if hasattr(source, "read") else source
    except ReadError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReadError(Note(Kind.NO_FILE, path=str(source)[:300], cause=str(cause))) from None
    if isinstance(content, str):
        return content.encode(errors="replace"), "utf-8"
    if not isinstance(content, bytes | bytearray | memoryview):
        raise ReadError(
            f"source is a {type(source).__name__}. Pass a path, bytes, an open file or a DataFrame."
        )
    check_size(memoryview(content).nbytes, "bytes")
    return bytes(content), None


def _read_all(file: Any) -> bytes | str:
    """Read from the start and put the position back: an upload is read more than once."""
    seekable = hasattr(file, "seekable") and file.seekable()
    if seekable:
        position = file.tell()
        file.seek(0, os.SEEK_END)
        size = file.tell()
        file.seek(0 if size <= LIMITS["bytes"] else position)
        check_size(size, "bytes")
    pieces, size = [file.read(0)], 0
    while True:
        piece = file.read(_PIECE)
        if not piece:
            break
        size += len(piece)
        check_size(size, "bytes")
        pieces.append(piece)
    if seekable:
        file.seek(position)
    return pieces[0].join(pieces[1:])

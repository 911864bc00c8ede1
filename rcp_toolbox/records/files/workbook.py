"""Read the sheets of an .xlsx or .xls workbook."""

import datetime
import io
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from rcp_lib.messages import Note
from rcp_toolbox.records.files.layout import Row, find_table
from rcp_toolbox.records.files.limits import ReadError, check_size, refusing
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Percent, Rescaled, Stored, Table, as_text
from rcp_toolbox.records.record import MIN_SAMPLES

SIGNATURES = _XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKSHEET = "worksheet"
_FIRST_DAY, _LAST_DAY = 366, 2_958_465  # of dates; in a workbook's first year they are durations
_BATCH = 100  # rows that are parsed under one filter of warnings
_XLSX_TABS = {
    "chartsheet": "chart",
    "dialogsheet": "dialog",
    "xlMacrosheet": "macro sheet",
    "xlIntlMacrosheet": "macro sheet",
}
_XLS_TABS = {0: WORKSHEET, 2: "chart"}  # the other types hold macros
_BOUNDSHEET, _EOF = 0x85, 0x0A  # the records of an .xls file that name a tab, and end their list
# Strict Open XML has other namespaces than the transitional form, which openpyxl reads.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a cell format
_DURATION = re.compile(r"(?i)\[(h+|m+|s+)\]|^[ms:]*s[.,]0+$")  # such as [h]:mm, [s] or ss.000
_BRACKETED = re.compile(r"\[.*?\]")  # a colour, a condition or a currency
_THOUSANDS = re.compile(r"[0#?]\.?,+(?![,0#?])")  # a comma after the last digit divides by 1,000
_XLS_SCALED = {Percent: 100, Rescaled: 101}  # further types of cell for xlrd


class Sheet(NamedTuple):
    """One tab of a workbook. Only a worksheet has `rows`, which yields those that are not empty."""

    title: str
    hidden: bool
    kind: str
    rows: Callable[[], Iterator[Row]] = lambda: iter(())


def open_workbook(data: bytes) -> list[Sheet]:
    """Return all the tabs of a workbook in their order, charts and hidden ones too."""
    again = "it again as .xlsx or CSV, with no password."
    with warnings.catch_warnings(action="ignore"):  # about styles and the like, which are not used
        if data.startswith(_XLSX):
            fault = "The file is a zip archive but not a readable .xlsx workbook"
            with refusing(fault, f"Unpack it, or save {again}"):
                return _open_xlsx(data)
        fault = "The file is an Office document but not a readable .xls workbook"
        with refusing(fault, f"Save {again}"):
            return _open_xls(data)


def worksheet_titles(tabs: list[Sheet]) -> list[str]:
    """Return the titles of the tabs that can hold data."""
    return [tab.title for tab in tabs if tab.kind == WORKSHEET]


def workbook_table(data: bytes, sheet: str | int | None) -> Table:
    """Return the table on the chosen sheet, or else on the first visible sheet that has one."""
    tabs = open_workbook(data)
    titles = worksheet_titles(tabs)
    notes: list[Note] = []
    if sheet is None:
        candidates = sorted(tabs, key=lambda tab: tab.hidden)
    else:
        candidates = [_chosen_tab(tabs, sheet, notes)]
    hints = [Note(Kind.HINT_SHEETS, titles=titles)] if len(titles) > 1 else []
    hints.append(Note(Kind.HINT_FORMULAS))
    tables = [(tab.title, find_table(tab.rows(), hints=hints)) for tab in candidates]
    found = [(title, table) for title, table in tables if table]
    if not found:
        place = "The workbook" if sheet is None else f"Sheet {sheet!r}"
        raise ReadError(Note(Kind.NO_ROWS, place=place, hints=notes + hints))
    found = [(title, table) for title, table in found if len(table.sample) >= MIN_SAMPLES] or found
    title, table = found[0]
    if len(found) > 1:
        notes.append(Note(Kind.SEVERAL_SHEETS, count=len(found), title=title, titles=titles))
    table.notes += notes
    return table


def _chosen_tab(tabs: list[Sheet], sheet: str | int, notes: list[Note]) -> Sheet:
    """Return the worksheet with this title, or with this number among the worksheets.

    A number beyond them counts every tab, as one release did.
    """
    wanted, titles = str(sheet).strip().casefold(), worksheet_titles(tabs)
    named = [tab for tab in tabs if tab.title.strip().casefold() == wanted]
    numbers = [str(number) for number in range(1, len(tabs) + 1)]
    facts = {"number": wanted, "titles": titles, "count": len(titles)}
    if named and isinstance(sheet, str):
        tab = named[0]
    elif wanted in numbers[: len(titles)]:
        tab = [each for each in tabs if each.kind == WORKSHEET][int(wanted) - 1]
        if any(each.hidden or each.kind != WORKSHEET for each in tabs[: int(wanted)]):
            notes.append(Note(Kind.TABS_COUNTED, title=tab.title, **facts))
    elif wanted in numbers:
        tab = tabs[int(wanted) - 1]
        notes.append(Note(Kind.BEYOND_THE_SHEETS, title=tab.title, **facts))
    else:
        raise ReadError(Note(Kind.NO_SHEET, sheet=sheet, titles=titles))
    if tab.kind != WORKSHEET:
        raise ReadError(Note(Kind.NOT_A_WORKSHEET, title=tab.title, kind=tab.kind, titles=titles))
    return tab


def _is_duration(cell_format: str) -> bool:
    """Return whether a format shows a number of days as elapsed time. Both libraries miss some."""
    return bool(_DURATION.search(_codes(cell_format)))


def _scaling(cell_format: str) -> type[Stored] | None:
    """Return the kind of number in a cell of this format, if that shows it at another scale."""
    codes = _BRACKETED.sub("", _codes(cell_format))
    if _THOUSANDS.search(codes) or codes.count("%") > 1:
        return Rescaled
    return Percent if "%" in codes else None


def _codes(cell_format: str) -> str:
    """Return a format's part for positive numbers, without its literal text."""
    return _LITERAL.sub("", cell_format).partition(";")[0].strip()


def _open_xlsx(data: bytes) -> list[Sheet]:
    """Take only those steps of `load_workbook` that values need: a chart can make it fail."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
    from openpyxl.styles.stylesheet import apply_stylesheet

    _check_archive(data)
    reader = ExcelReader(_as_transitional(data), read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    book = reader.wb
    apply_stylesheet(reader.archive, book)
    custom = dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
    known = BUILTIN_FORMATS | custom
    formats = [known.get(style.numFmtId, "") for style in book._cell_styles]
    scalings = {index: _scaling(each) for index, each in enumerate(formats)}
    durations = {index for index, each in enumerate(formats) if _is_duration(each)}
    book._date_formats = {*book._date_formats, *durations}
    book._timedelta_formats = {*book._timedelta_formats, *durations}

    tabs = []
    for sheet in reader.parser.sheets:
        link = reader.parser.rels[sheet.id] if sheet.id else None  # a macro module has no part
        kind = _XLSX_TABS.get(link.Type.rpartition("/")[2], WORKSHEET) if link else "macro sheet"
        tab = Sheet(sheet.name, sheet.state != "visible", kind)
        if link and kind == WORKSHEET and link.target in reader.valid_files:
            tab = tab._replace(rows=partial(_xlsx_rows, reader, link.target, sheet.name, scalings))
        tabs.append(tab)
    return tabs


def _check_archive(data: bytes) -> None:
    """Refuse a zip archive that is incomplete, or that holds something other than a workbook."""
    if not zipfile.is_zipfile(io.BytesIO(data)):  # its list of contents stands at its end
        raise ReadError(
            "The file is cut short, so it is not a readable .xlsx workbook. Copy or download it "
            "again, once it has been saved completely."
        )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    if {"mimetype", "content.xml"} <= set(names):
        raise ReadError(
            "The file is in OpenDocument format (.ods), which is not read. Save it as .xlsx or CSV."
        )
    if "[Content_Types].xml" not in names:
        first = ", ".join(repr(name[:60]) for name in names[:3])
        raise ReadError(
            f"The file is a zip archive of {first}{', …' if names[3:] else ''}, and not a readable "
            ".xlsx workbook. Unpack it, and choose the file that holds the record."
        )


def _as_transitional(data: bytes) -> io.BytesIO:
    """Return the workbook as a file, with the usual namespaces if it is Strict Open XML."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        names = [name for name in archive.namelist() if name.endswith((".xml", ".rels"))]
        if "_rels/.rels" not in names or not _STRICT.search(archive.read("_rels/.rels")):
            return io.BytesIO(data)
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
            for name in names:
                copy.writestr(name, _STRICT.sub(_TRANSITIONAL, archive.read(name)))
    return file


def _xlsx_rows(
    reader: Any, part: str, title: str, scalings: dict[int, type[Stored] | None]
) -> Iterator[Row]:
    """Yield the rows that hold something, each up to its last value.

    `iter_rows` would fill in every cell and row before an empty formatted one, however far off.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    book = reader.wb
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with refusing(f"Sheet {title!r} is damaged"), reader.archive.open(part) as source:
        parser = WorkSheetParser(source, reader.shared_strings, True, book.epoch, **formats)
        for number, cells in _without_warnings(parser.parse()):
            filled = {cell["column"]: cell for cell in cells if cell["value"] is not None}
            if not filled:
                continue
            check_size(number, "rows")
            check_size(max(filled), "columns")
            row = [""] * max(filled)
            for column, cell in filled.items():
                text, scaling = (
                    _xlsx_text(cell["value"], book.epoch),
                    scalings.get(cell["style_id"]),
                )
                row[column - 1] = scaling(text) if scaling and isinstance(text, Stored) else text
            yield number, row


def _without_warnings(rows: Iterator[Any]) -> Iterator[Any]:
    """Silence a parser. The filter is global, so it must not be in force across a `yield`."""
    while True:
        with warnings.catch_warnings(action="ignore"):
            batch = list(islice(rows, _BATCH))
        if not batch:
            return
        yield from batch


def _xlsx_text(value: object, epoch: datetime.datetime) -> str:
    first_year = 1904 if epoch.year == 1904 else 1900
    if isinstance(value, datetime.datetime) and value.year == first_year:
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(to_excel(value, epoch))  # a clock time past 24:00
    return as_text(value)


def _open_xls(data: bytes) -> list[Sheet]:
    import xlrd

    # The sheets are loaded on demand, so that the types of their cells can be corrected first.
    options = {"logfile": io.StringIO(), "ragged_rows": True, "on_demand": True}
    with xlrd.open_workbook(file_contents=data, **options) as book:
        for index, style in enumerate(book.xf_list):
            cell_format = getattr(book.format_map.get(style.format_key), "format_str", "") or ""
            scaling = _scaling(cell_format)
            if _is_duration(cell_format):
                book._xf_index_to_xl_type_map[index] = xlrd.XL_CELL_DATE
            elif scaling and book._xf_index_to_xl_type_map[index] != xlrd.XL_CELL_DATE:
                book._xf_index_to_xl_type_map[index] = _XLS_SCALED[scaling]
        tabs = list(_xls_tabs(book))
        worksheets = iter(book.sheets())
    for index, tab in enumerate(tabs):
        if tab.kind == WORKSHEET:
            tabs[index] = tab._replace(rows=partial(_xls_rows, next(worksheets)))
    return tabs


def _xls_tabs(book: Any) -> Iterator[Sheet]:
    """Yield the tabs from the file's own records, since xlrd lists only the worksheets."""
    from xlrd.biffh import unpack_string, unpack_unicode

    position, code = book.base, None
    while code != _EOF:
        code, size = struct.unpack_from("<HH", book.mem, position)
        record = book.mem[position + 4 : position + 4 + size]
        position += 4 + size
        if code == _BOUNDSHEET:
            if book.biff_version >= 80:  # Excel 97 and later
                title = unpack_unicode(record, 6, lenlen=1)
            else:
                title = unpack_string(record, 6, book.encoding, lenlen=1)
            yield Sheet(title, bool(record[4]), _XLS_TABS.get(record[5], "macro sheet"))


def _xls_rows(sheet: Any) -> Iterator[Row]:
    import xlrd

    scalings = {kind: scaling for scaling, kind in _XLS_SCALED.items()}

    def text(kind: int, value: Any) -> str:
        if kind == xlrd.XL_CELL_ERROR:  # its value is a code, which would pass for a reading
            return "#N/A"
        if kind == xlrd.XL_CELL_DATE and abs(value) < _LAST_DAY:
            if value < _FIRST_DAY:
                return as_text(datetime.timedelta(milliseconds=round(value * 86_400_000)))
            return as_text(xlrd.xldate_as_datetime(value, sheet.book.datemode))
        spelt = as_text(int(value) if isinstance(value, float) and value.is_integer() else value)
        return scalings[kind](spelt) if kind in scalings else spelt

    for index in range(sheet.nrows):
        cells = zip(sheet.row_types(index), sheet.row_values(index), strict=True)
        row = [text(kind, value) for kind, value in cells]
        if row:
            yield index + 1, row

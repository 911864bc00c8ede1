"""Workbooks: cell formats, tabs without data, Strict Open XML, and the libraries' warnings."""

import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from logs import START, K, U, Y, assert_reads, read, saved, text
from numpy.testing import assert_allclose

from rcp_lib import ReadError, column_names, preview, sheet_names

DAY = 86_400


def edited(data, edit):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)))
    return file.getvalue()


def rows(times, gain):
    return [("t", "u", "y"), *zip(times.tolist(), U.tolist(), (gain * Y).tolist(), strict=True)]


def xlsx(tabs=("data",), times=K, cell_format="General", iso_dates=False):
    """Each tab is named after its kind. Only on "data" is the output Y."""
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.remove(book.active)
    for title in tabs:
        if title == "chart":
            book.create_chartsheet(title)
            continue
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows(times, 1 if title == "data" else 3):
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = cell_format
    worksheets = [title for title in tabs if title != "chart"]

    def retyped(part):
        for title, kind in (("macro", b"xlMacrosheet"), ("dialog", b"dialogsheet")):
            if title in worksheets:
                rest = b'" Target="/xl/worksheets/sheet%d.xml' % (worksheets.index(title) + 1)
                part = part.replace(b"worksheet" + rest, kind + rest)
        return part

    return edited(saved(book.save), retyped)


def xls(tabs=("data",), times=K, cell_format="General"):
    xlwt = pytest.importorskip("xlwt")
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=cell_format)
    for title in tabs:
        sheet = book.add_sheet(title)
        sheet.visibility = int(title == "hidden")
        for number, (t, u, y) in enumerate(rows(times, 1 if title == "data" else 3)):
            if title != "dialog":  # in this format, a worksheet without cells
                sheet.write(number, 0, t, style)
                sheet.write(number, 1, u)
                sheet.write(number, 2, y)
    data = saved(book.save)
    return data.replace(b"\0\5\0chart", b"\2\5\0chart").replace(b"\0\5\0macro", b"\1\5\0macro")


DURATIONS = ["[s]", "[SS]", "[ss].00", "[m]", "[mm]:ss", "[m]:ss.000", "[h]", "[HH]:MM", "ss.000"]


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("cell_format", [*DURATIONS, '[s] "s"', "[Red][s];-[s]"])
def test_a_duration_is_read_in_seconds(write, cell_format):
    data = write(times=1500.25 * (K - 5) / DAY, cell_format=cell_format)  # from before 0 to 31 h
    assert not assert_reads(data, "u", "y", "t", interval=1500.25)
    assert preview(data).time_unit == "s"


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("cell_format", ['0.0 "[s]"', r"0.00\ \[\h\]", "[Red]0.0", '"s".00'])
def test_a_unit_in_a_format_leaves_the_number_alone(write, cell_format):
    assert not assert_reads(write(times=K / 2, cell_format=cell_format), 2, 3, 1, interval=0.5)


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("odd", ["chart", "macro", "dialog", "hidden"])
@pytest.mark.parametrize("place", range(3))
def test_a_number_is_a_place_in_sheet_names(write, odd, place):
    tabs = ["data", "other"]
    tabs.insert(place, odd)
    data = write(tabs)
    listed = odd == "hidden" or (odd == "dialog" and write is xls)
    names = sheet_names(data)
    assert names == (tabs if listed else ["data", "other"])
    said = assert_reads(data, "u", "y", "t", sheet=names.index("data") + 1)
    assert ("is 'data'" in said) == (place == 0 and (odd == "hidden" or not listed))
    assert_allclose(read(data, "u", "y", "t", sheet=names.index("other") + 1)[0].y, 3 * Y)
    assert "'data' was read" in assert_reads(data, "u", "y", "t")
    assert not assert_reads(data, "u", "y", "t", sheet="data")
    if odd == "hidden":
        assert_allclose(read(data, "u", "y", "t", sheet=odd)[0].y, 3 * Y)
    else:
        with pytest.raises(ReadError, match=r"no rows of data.*'other'"):
            read(data, "u", "y", "t", sheet=odd)


@pytest.mark.parametrize("write", [xlsx, xls])
def test_a_number_beyond_the_worksheets_counts_every_tab(write):
    said = assert_reads(write(["chart", "data"]), "u", "y", "t", sheet=2)
    assert "Sheet 2 is 'data': the workbook has only 1 worksheet" in said
    with pytest.raises(ReadError, match="'chart' is a chart"):
        read(write(["data", "chart"]), "u", "y", "t", sheet=2)
    with pytest.raises(ReadError, match="no sheet 3"):
        read(write(["chart", "data"]), "u", "y", "t", sheet=3)


# In these tests the formatted first column serves as the input.
@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("cell_format", ["0%", "0.00%", r"0.0\ %", '[Red]0%;-0%;"-"', "#,##0.0%"])
def test_per_cent_is_read_as_the_sheet_and_its_csv_show_it(write, cell_format):
    record, said = read(write(times=(K - 3) / 100, cell_format=cell_format), "t", "y", dt=1)
    exported, _ = read(text("t,y", (f"{k - 3}%,{Y[k]}" for k in K)), "t", "y", dt=1)
    assert record.u.tolist() == exported.u.tolist() == (K - 3).tolist()
    assert "'t' is formatted as per cent" in said and "-3% is -3" in said


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize(
    ("cell_format", "scales"),
    [
        *((each, True) for each in ("#,##0,", '0.0,," M"', "0,.0", "0%%")),
        *((each, False) for each in ('0" %"', r"0\%", "#,##0.00", "0.00E+00", '0", "', "0_%")),
    ],
)
def test_other_formats_leave_the_stored_value_and_warn_if_they_scale(write, cell_format, scales):
    record, said = read(write(times=1500 * K, cell_format=cell_format), "t", "y", dt=1)
    assert_allclose(record.u, 1500 * K)
    assert ("79 cells with a format that scales" in said) == bool(said) == scales


def test_a_column_that_is_only_partly_per_cent_keeps_its_stored_values():
    book = openpyxl.load_workbook(io.BytesIO(xlsx(times=K / 100, cell_format="0%")))
    book["data"]["A2"].number_format = "General"  # a zero, which is no matter
    assert_allclose(read(saved(book.save), "t", "y", dt=1)[0].u, K)
    book["data"]["A81"].number_format = "General"
    record, said = read(saved(book.save), "t", "y", dt=1)
    assert_allclose(record.u, K / 100)
    assert "78 cells with a format that scales" in said


def test_a_tag_in_per_cent_leaves_the_other_tags_alone():
    book = openpyxl.Workbook()
    book.active.append(("time", "tag", "value"))
    for k in K.tolist():
        book.active.append((k, "OUT", U[k] / 100))
        book.active.cell(book.active.max_row, 3).number_format = "0%"
        book.active.append((k, "PV", Y[k]))
    assert "'OUT' is formatted as per cent" in assert_reads(saved(book.save), "OUT", "PV", "time")


@pytest.mark.parametrize(
    ("parts", "cause"),
    [(["mimetype", "content.xml"], r"OpenDocument format \(\.ods\)"), (["a.csv"], "of 'a.csv'")],
)
def test_an_archive_that_is_no_workbook_is_named(parts, cause):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in parts:
            archive.writestr(name, "text")
    with pytest.raises(ReadError, match=cause):
        column_names(file)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_workbook_is_called_so(share):
    data = xlsx()
    with pytest.raises(ReadError, match="cut short"):
        sheet_names(data[: int(share * len(data))])


def test_strict_open_xml_with_its_dates_as_text():
    def strict(part):
        usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
        part = re.sub(usual, rb"purl.oclc.org/ooxml/\1", part)
        return part.replace(b"<workbook ", b'<workbook conformance="strict" ')

    times = np.datetime64(START) + K.astype("m8[s]")
    data = edited(xlsx(["chart", "data"], times, "yyyy-mm-dd hh:mm:ss", iso_dates=True), strict)
    assert sheet_names(data) == ["data"]
    assert not assert_reads(data, "u", "y", "t")


def test_openpyxls_warnings_stay_inside_and_the_filters_stay_as_they_were():
    def odd(part):
        extension = b'<extLst><ext uri="{78C0D931-6437-407d-A8EE-F0AAD7539E65}"/></extLst>'
        part = part.replace(b"</worksheet>", extension + b"</worksheet>")
        return re.sub(rb"<cellStyles.*</cellStyles>", b"", part)

    data = edited(xlsx(times=np.where(K == 30, 1e9, 45418 + K / DAY), cell_format="d h:mm"), odd)
    with pytest.warns(UserWarning) as theirs:
        openpyxl.load_workbook(io.BytesIO(data))
    assert len(theirs) == 3
    with warnings.catch_warnings(action="error"):
        filters = list(warnings.filters)
        assert column_names(data) == ["t", "u", "y"]
        assert "1 row with no readable time" in preview(data).notes[0]
        assert warnings.filters == filters


def test_xlrds_remarks_stay_inside(capfd):
    assert not assert_reads(xls() + b"tail", "u", "y", "t")  # it would remark on the file's size
    assert capfd.readouterr() == ("", "")

"""The file reader: forms of a table, spellings of numbers, and refusals."""

import datetime
import io
import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from rcp_toolbox.records.files import (
    ReadError,
    column_names,
    limits,
    preview,
    read_record,
    sheet_names,
)
from rcp_toolbox.records.record import RecordWarning

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(40) * 0.5
U = np.repeat([0.0, 50.0, 12.5, -7.25], 10)
Y = np.round(20 + np.random.default_rng(0).normal(size=40), 2)
ROWS = [[f"{t:.1f}", f"{u:.2f}", f"{y:.2f}"] for t, u, y in zip(T, U, Y, strict=True)]
NUMBERS = np.c_[T, U, Y].tolist()
NAMES = ["t", "u", "y"]


def text(rows=ROWS, header="t,u,y\n", separator=",", footer=""):
    return (header + "".join(separator.join(row) + "\n" for row in rows) + footer).encode()


def with_outputs(cells, separator=";"):
    rows = [[str(k), str(k % 2), cell] for k, cell in enumerate(cells)]
    return text(rows, separator.join(NAMES) + "\n", separator)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def matlab(**variables):
    savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


def assert_clean(record):
    assert_array_equal(record.u, U)
    assert_array_equal(record.y, Y)
    assert record.dt == 0.5


START = datetime.datetime(2024, 3, 1, 23, 59, 40)
STAMPS = {
    "iso": "%Y-%m-%dT%H:%M:%S",
    "zone": "%Y-%m-%d %H:%M:%S+01:00",
    "dots": "%d.%m.%Y %H:%M:%S",
    "british": "%d/%m/%y %H:%M:%S",
    "american": "%m/%d/%Y %I:%M:%S %p",
    "named": "%d-%b-%Y %H:%M:%S",
    "clock": "%H:%M:%S",
}


@pytest.mark.slow
@settings(max_examples=400, derandomize=True, database=None, deadline=None)
@given(st.integers(0, 2**32))
@example(3977)  # a row of units that opens with %, between blanks
def test_any_combination_of_forms_reads_back(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, dt, places = int(rng.integers(20, 70)), pick(2, 5, 30), pick(1, 2, 4)
    u = np.round(np.repeat(rng.normal(size=10), 7)[:count] * pick(1, 3000), places)
    y = np.round(rng.normal(size=count) * pick(1, 50, 5000) + pick(0, 300), places)
    separator, decimal = pick(",", ";", "\t", "   ", ", "), pick(".", ",")
    thousands, minus = pick("", "", "." if decimal == "," else ",", "\xa0"), pick("-", "−")
    clock = pick("plain", "none", "epoch", "epoch_ms", *STAMPS)
    quoted, header = pick(False, False, True), pick(True, True, False)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    minus = "-" if encoding == "cp1252" else minus

    def number(value):
        marks = str.maketrans({",": thousands, ".": decimal, "-": minus})
        return f"{value:,.{places}f}".translate(marks)

    def stamp(seconds):
        if clock in STAMPS:
            return (START + datetime.timedelta(seconds=seconds)).strftime(STAMPS[clock])
        epoch = 1_700_000_000 + seconds
        return str({"epoch": epoch, "epoch_ms": 1000 * epoch}.get(clock, seconds))

    rows = [[stamp(k * dt), number(u[k]), number(y[k])] for k in range(count)]
    for k in rng.choice(count, pick(0, 0, 3), replace=False):
        y[k], rows[k][2] = np.nan, pick("NaN", "#N/A", "Bad", "" if separator.strip(" ") else "nan")
    if clock != "none" and pick(False, True):
        rows.reverse()
    if header:
        units = [["ms" if clock == "epoch_ms" else "s", "%", "°C"]] * pick(0, 1)
        rows = [[pick("Time", "TIME"), pick("Heater", "heater"), "T°C"], *units, *rows]
    order = list(rng.permutation([1, 2] if clock == "none" else [0, 1, 2]))
    end = pick("", "", separator)
    lines = [
        separator.join(
            f'"{row[i]}"' if quoted or ("," in row[i] and "," in separator) else row[i]
            for i in order
        )
        + end
        for row in rows
    ]
    lines.insert(int(rng.integers(len(lines))), pick("", "  "))
    above = pick([], ["Step test on rig 4", ""], ["# Exported: 2024-03-02", "# Gain: 2.5"])
    below = pick([], ["End of log"], ["kp: 1.26 ki: 0.00"], [""])
    data = pick("\n", "\r\n", "\r\r\n").join(above + lines + below).encode(encoding)

    def key(index, name):
        return name if header else order.index(index) + 1

    timing = {"dt": dt} if clock == "none" else {"time": key(0, "time")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record = read_record(data, key(1, "Heater"), key(2, "T°C"), **timing)
    assert_array_equal(record.u, u)
    assert_array_equal(record.y, y)
    assert record.dt == dt
    assert any("3 missing output" in str(each.message) for each in caught) == np.isnan(y).any()


@pytest.mark.parametrize(
    "data",
    [
        text(header="sep=|\nt|u|y\n", separator="|"),
        text(header="# t u y\n", separator=" "),
        text(header="t (s)  u [%]  y (deg C)\n", separator="  "),
        text(
            header="t   u   y   Operator note\n", separator="   ", rows=[[*r, "ok"] for r in ROWS]
        ),
        text(
            [["2024-01-01", f"10:00:{float(t):04.1f}", u, y] for t, u, y in ROWS],
            "day t u y\n",
            " ",
        ),
        text(header="t\t\tu\ty\n", separator="\t"),
        text(header="Range,10,10\nInterval,0.5\nChannels,A,B\n\nt,u,y\n"),
        text(header="3,40,0.5\nt,u,y\n"),
        text(header="Details,Values,\n t , U ,y \nsec,lpm,mbar\n"),
        text(header="t,u,y,comment\n"),
        text([[*row, "valve 2 open; see 3,4"] for row in ROWS], "t\tu\ty\tnote\n", "\t"),
        text([[*row, '"two\nlines"'] for row in ROWS], "t,u,y,note\n"),
        text([[*row, "OK"] for row in ROWS]),
        text([[f"{t} s", f"{u}%", f"{y} °C"] for t, u, y in ROWS]),
        text(footer=",,\n,,\n\0\0\0\0"),
        workbook(Notes=[["Rig", 4]], Data=[[], *([None, *row] for row in [NAMES, *NUMBERS])]),
        workbook(Data=[NAMES, *([t, u, str(y).replace(".", ",")] for t, u, y in NUMBERS)]),
        matlab(t=T, u=U[:, None], y=Y, note="text", gain=2),
    ],
    ids=lambda data: "",
)
def test_ordinary_files_read_without_a_warning(data):
    assert_clean(read_record(data, "u", "y", "t"))


def test_every_kind_of_source(tmp_path):
    (path := tmp_path / "named like a workbook.xlsx").write_bytes(text())
    frame = pd.DataFrame({"t": T, "u": pd.array(U, dtype="Float64"), "y": list(map(str, Y))})
    upload, typed = io.BytesIO(text()), io.StringIO(text().decode())
    for source in (path, str(path), memoryview(text()), upload, typed, frame):
        assert sheet_names(source) == []
        assert column_names(source) == NAMES
        assert_clean(read_record(source, "2", 3, "T"))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("0,234", 0.234),
        ("1234,567", 1234.567),
        ("−2,5E-3", -0.0025),
        ("1.5D+02", 150),
        ("(2.5)", -2.5),
        ("2.5-", -2.5),
        ("１２.５", 12.5),
        ("12,5 m3/h", 12.5),
        ("TRUE", 1),
    ],
)
def test_spellings_of_numbers(cell, value):
    assert_array_equal(read_record(with_outputs([cell] * 12), "u", "y", "t").y, value)


def test_three_digits_after_a_mark_are_never_guessed_in_silence():
    for data in (with_outputs(['"1,234"'] * 12, ","), with_outputs(["998", "1,234"] * 6)):
        with pytest.raises(ReadError, match=r"'1,234' in row \d.*--decimal"):
            read_record(data, "u", "y", "t")
        assert read_record(data, "u", "y", "t", decimal=".").y[1] == 1234
        assert read_record(data, "u", "y", "t", decimal=",").y[1] == 1.234
    with pytest.warns(RecordWarning, match="read as decimals"):
        assert read_record(with_outputs(["1,234"] * 12), "u", "y", "t").y[0] == 1.234
    rows = [[t.replace(".", ","), u.replace(".", ","), "1.234"] for t, u, _ in ROWS]
    with pytest.warns(RecordWarning, match="suggest thousands"):
        assert read_record(text(rows, "t;u;y\n", ";"), "u", "y", "t").y[0] == 1234
    assert read_record(with_outputs(["1.234"] * 12, ","), "u", "y", "t").y[0] == 1.234


def test_a_doubtful_comma_is_read_only_where_it_cannot_alter_the_model():
    def export(time="12:00:{k:02}", u="{u},000", header="stamp"):
        form = f'"{time}","{u}","36,0{{y}}0"\n'
        rows = (form.format(k=k, n=k + 1, y=k % 7, u=40 + 20 * (k > 3)) for k in range(20))
        return f"{header},u,y\n{''.join(rows)}".encode()

    for data in (export(), export("{k}", header="t")):
        with pytest.warns(RecordWarning, match="read as decimals"):
            record = read_record(data, "u", "y", 1)
        assert (record.u[5], record.y[5]) == (60, 36.05)
    for data in (export(u="{u}"), export("{n},000"), export("{n},000", header="s")):
        with pytest.raises(ReadError, match="--decimal"):
            read_record(data, "u", "y", 1)


def test_missing_samples_are_counted():
    rows = [row.copy() for row in ROWS]
    rows[0][2], rows[5][2], rows[6][2], rows[10][1], rows[11][1] = "Bad", "", "#N/A", "NaN", "?"
    with pytest.warns(RecordWarning) as caught:
        record = read_record(text(rows), "u", "y", "t")
    assert [str(each.message).split(",")[0] for each in caught] == [
        "Found 2 missing input samples",
        "Found 3 missing output samples",
    ]
    assert caught[0].filename == __file__
    assert np.flatnonzero(np.isnan(record.y)).tolist() == [0, 5, 6]
    assert record.u[9:13].tolist() == [0, 0, 0, 50]


@pytest.mark.parametrize("timing", [{"time": "t"}, {"dt": 0.5}])
@pytest.mark.parametrize(
    "data",
    [
        text(footer="Total,550,800\nMittelwert,13.8,20\n"),
        text([["a", *row] for row in ROWS], "tag,t,u,y\n", footer="Mean,9.75,13.8,20\n"),
        text([*ROWS[:2], NAMES, *ROWS[2:30], NAMES, ["# pause"], *ROWS[30:]]),
    ],
    ids=["totals", "labelled totals", "repeated header"],
)
def test_rows_that_are_not_data_are_skipped(data, timing):
    with pytest.warns(RecordWarning, match="Skipped"):
        assert_clean(read_record(data, "u", "y", **timing))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (text(footer=f",{U.sum()},{Y.sum():.1f}\n"), "sum of the rows"),
        (text(header="t,u,y\nScale,1,1\n"), "part of the header"),
    ],
    ids=["bare total", "scale factors"],
)
def test_numbers_that_are_not_samples(data, message):
    with pytest.warns(RecordWarning, match=message):
        assert_clean(read_record(data, "u", "y", dt=0.5))


@pytest.mark.parametrize("word", ["-", "Bad", "Calc Failed"])
def test_a_row_of_status_words_keeps_its_place(word):
    with pytest.warns(RecordWarning, match="1 missing"):
        record = read_record(text([*ROWS[:12], [word] * 3, *ROWS[13:]]), "u", "y", dt=0.5)
    assert_array_equal(record.y, np.where(np.arange(40) == 12, np.nan, Y))


@pytest.mark.parametrize("row", [["5.0", "5"], ["5.0", "50.005.5", "50.00", "20.1"]])
def test_a_damaged_row_is_missing_not_shifted(row):
    with pytest.warns(RecordWarning) as caught:
        record = read_record(text([*ROWS[:12], row, *ROWS[13:]]), "u", "y", dt=0.5)
    assert "row 14" in str(caught[0].message)
    assert_array_equal(record.u, U)
    assert_array_equal(record.y, np.where(np.arange(40) == 12, np.nan, Y))


def test_a_number_cut_off_by_the_end_of_the_file_is_not_used():
    with pytest.warns(RecordWarning):
        assert_array_equal(read_record(text()[:-5], "u", "y", "t").y, Y[:-1])


def test_awkward_names_each_choose_their_own_column():
    rows = [[str(k), *(f"{10 * i + k}.5" for i in range(1, 7))] for k in range(12)]
    data = text(rows, "t,T1,T1,1,,<b>$x_1$</b>,t1\n")
    names = column_names(data)
    assert [read_record(data, "t", name, dt=1).y[0] // 10 for name in names[1:]] == [*range(1, 7)]
    assert read_record(data, "t", 6, dt=1).output_name == "<b>$x_1$</b>"
    with pytest.raises(ReadError, match=r"fits 2 columns.*T1 \(column 3\)"):
        read_record(data, "t", "T1", dt=1)
    with pytest.raises(ReadError, match="number of one column and the name of another"):
        read_record(data, "1", "6", dt=1)


@pytest.mark.parametrize("header", ["0,1,2\n", "101,102,103\n"])
def test_a_header_of_numbers_is_not_a_sample(header):
    with pytest.warns(RecordWarning, match="taken for the names"):
        assert_clean(read_record(text(header=header), "column 2", "column 3", dt=0.5))


def test_code_page_can_be_named():
    data = text(header="t,u,Температура\n").decode().encode("cp1251")
    with pytest.raises(ReadError, match="--encoding"):
        read_record(data, "u", "Температура", "t")
    assert_clean(read_record(data, "u", "Температура", "t", encoding="cp1251"))


def test_choice_of_sheet():
    data = workbook(First=[NAMES, *([t, -u, y] for t, u, y in NUMBERS)], Second=[NAMES, *NUMBERS])
    assert sheet_names(data) == ["First", "Second"]
    for sheet in ("second", 2, "2"):
        assert_clean(read_record(data, "u", "y", "t", sheet=sheet))
    with pytest.warns(RecordWarning, match="'First' was read"):
        assert_array_equal(read_record(data, "u", "y", "t").u, -U)


@pytest.mark.parametrize("hours", [0, 24])
def test_typed_times_in_a_workbook(hours):
    def clock(seconds):
        return datetime.timedelta(hours=hours, seconds=seconds - 5 * bool(hours))

    for stamp in (clock, lambda seconds: START + clock(seconds)):
        data = workbook(Data=[NAMES, *([stamp(t), u, y] for t, u, y in NUMBERS)])
        assert_clean(read_record(data, "u", "y", "t"))


def test_columns_of_a_matlab_matrix():
    data = matlab(log=np.c_[T, U, Y])
    assert column_names(data) == ["log(:,1)", "log(:,2)", "log(:,3)"]
    assert_clean(read_record(data, "log(:,2)", 3, 1))


def refusal(source, message, **options):
    return pytest.param(source, message, options, id=message)


@pytest.mark.parametrize(
    ("source", "message", "options"),
    [
        refusal("no such file.csv", "Cannot read 'no such file.csv'"),
        refusal(".", "is a folder"),
        refusal([1, 2], "source is a list"),
        refusal(b"\xef\xbb\xbf\r\n", "is empty"),
        refusal(np.random.default_rng(0).bytes(5000), "is binary"),
        refusal(b"\xd0\xcf\x11\xe0" + bytes(600), "not a readable .xls"),
        refusal(b"MATLAB 7.3".ljust(126) + b"IM", "cannot be read|needs h5py"),
        refusal(matlab(t=T, u=U, y=Y)[:-30], "mat file cannot be read"),
        refusal(matlab(t=T, u=U, y=Y[1:]), "differ in length"),
        refusal(matlab(t=T, u=U, y=Y * 1j), "complex128"),
        refusal(workbook(Data=NUMBERS)[:900], "not a readable .xlsx"),
        refusal(workbook(Data=NUMBERS), r"no sheet 'x'.*\['Data'\]", sheet="x"),
        refusal(workbook(Data=[NAMES, *([t, u, "=A2"] for t, u, _ in NUMBERS)]), "Formulas"),
        refusal(b"t,u,y\n", "no rows of data"),
        refusal(b"t,y\n" + b"1,2\n" * 20, "only one signal, 'y', beside the time in 't'"),
        refusal(b"y\n" + b"2.5\n" * 20, "only one signal, in a single column"),
        *(
            refusal(
                Path(__file__).parents[1] / "fixtures" / f"model_version_{k}.json", "saved model"
            )
            for k in (1, 2, 3)
        ),
        refusal(text(ROWS[:4]), "Too few rows"),
        refusal(text(), "no column 'T9'.*'t', 'u', 'y'", output="T9"),
        refusal(text(), "no column 0", output=0),
        refusal(text(), "both the input and the output", output=2),
        refusal(text(), "--time.*--dt", time=None),
        refusal(text(), "Pass one of them", dt=1),
        refusal(text(), "time_unit is 'week'", time_unit="week"),
        refusal(text(), "cannot be read as 'klingon'", encoding="klingon"),
        refusal(text(), "separator is ';;'", separator=";;"),
        refusal(text(), "decimal mark ','", decimal=","),
        refusal(text(footer="20.0,0,-inf\n"), "infinite.*row 42"),
        refusal(text(footer="20.0,1e999,1\n"), "infinite.*column 'u'"),
        refusal(text().replace(b".", b","), "3 fields and the rows have 6"),
        refusal(text([*ROWS[:36], *([t, "1,200", y] for t, _, y in ROWS[36:])]), "quote numbers"),
        refusal(text([*ROWS[:9], ["4.5", "0", '"20'], *ROWS[10:]]), "Row 11.*quotation"),
        refusal(with_outputs(["900 mV", "1.1 V"] * 6), "mixes units"),
        refusal(with_outputs(["1.5", "2,5"] * 6), "one mark throughout"),
        refusal(with_outputs(["Bad"] * 12), "holds no numbers"),
        refusal(b"1," * 1_100_000, "line is over"),
    ],
)
def test_refusals_name_the_cause(source, message, options):
    with pytest.raises(ReadError, match=message):
        read_record(source, **{"input": "u", "output": "y", "time": "t", **options})


@pytest.mark.parametrize(
    ("limit", "source"),
    [
        ("bytes", text()),
        ("bytes", io.BytesIO(text())),
        ("bytes", __file__),
        ("rows", text()),
        ("rows", workbook(Data=[NAMES, *NUMBERS])),
        ("rows", matlab(t=T, u=U, y=Y)),
        ("rows", pd.DataFrame(NUMBERS, columns=NAMES)),
        ("columns", text()),
        ("bytes when unpacked", matlab(t=T, u=U, y=Y)),
    ],
    ids=lambda value: "",
)
def test_limits(monkeypatch, limit, source):
    monkeypatch.setitem(limits.LIMITS, limit, 2)
    with pytest.raises(ReadError, match=f"{limit}; the limit is 2"):
        read_record(source, "u", "y", "t")


def test_a_workbook_is_refused_on_its_stated_size_before_unpacking():
    with zipfile.ZipFile(file := io.BytesIO(workbook(Data=NUMBERS)), "a") as archive:
        archive.writestr("padding", b"")
        archive.getinfo("padding").file_size = 1_500_000_000
    with pytest.raises(ReadError, match="bytes when unpacked"):
        sheet_names(file)


def test_reading_text_loads_neither_pandas_nor_openpyxl():
    code = (
        "import sys; from rcp_toolbox.records.files import read_record;"
        f"read_record({text()!r}, 2, 3, 1); print(*{{'pandas', 'openpyxl'}} & set(sys.modules))"
    )
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root).strip() == b""


@pytest.mark.parametrize(
    ("name", "keys", "columns", "dt"),
    [
        ("tclab_dowling_step", ("Q1", "T1", "Time"), (3, 1), 1.0),
        ("tclab_dowling_sine", ("Q1", "T1", "Time"), (3, 1), 1.0),
        ("tclab_apm_steps", (2, 3, 1), (1, 2), 1.00375),
        ("relay_chamber", ("ouput", "input", None, 0.5), (2, 1), 0.5),
        ("gas_furnace", ("InputGasRate", "CO2", None, 9), (0, 1), 9),
        ("quarter_drone", ("u_pct", "angulo_deg", "tempo_ms"), (2, 1), 10.016),
    ],
)
def test_measured_records_keep_every_row(name, keys, columns, dt):
    if not os.environ.get("RCP_MEASURED_DIR"):
        pytest.skip("RCP_MEASURED_DIR does not point at the measured records")
    path = Path(os.environ["RCP_MEASURED_DIR"], f"{name}.csv")
    lines = [
        line for line in path.read_text().splitlines() if line.strip()[:1] in set("-0123456789")
    ]
    u, y = np.loadtxt(lines, delimiter=",", usecols=columns, unpack=True)
    with warnings.catch_warnings(action="ignore", category=RecordWarning):
        record = read_record(path, *keys)
    assert_array_equal(record.u[~np.isnan(record.y)], u)
    assert_array_equal(record.y[~np.isnan(record.y)], y)
    assert_allclose(record.dt, dt, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "keys", "count", "dt"),
    [
        ("hot_rod_step.txt", ("CO", "PV", "time"), 1318, 1),
        ("motor_capture.mat", ("Switch2", "Switch", "X.Data"), 8334, 0.00072),
    ],
)
def test_measured_records_in_other_forms(name, keys, count, dt):
    if not os.environ.get("RCP_MEASURED_DIR"):
        pytest.skip("RCP_MEASURED_DIR does not point at the measured records")
    record = read_record(path := Path(os.environ["RCP_MEASURED_DIR"], name), *keys)
    assert (len(record), record.dt) == (count, dt)
    found = preview(path)
    assert (found.input, found.output) == (record.input_name, record.output_name)


def test_a_word_in_the_first_sample_does_not_displace_the_header():
    rows = "".join(f"{k},{k % 3}.5,{k}.25\n" for k in range(1, 30))
    source = f"t,valve,level\nabout 0,0.5,0.25\n{rows}".encode()
    assert column_names(source) == ["t", "valve", "level"]

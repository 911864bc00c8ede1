import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from known_plants import lags, record, switching

from rcp_lib.__main__ import main

COLUMNS = "--input valve --output 3 --time t"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.csv", "b.csv"]):
        rng = np.random.default_rng(seed)
        u = switching(rng, 200, 8)
        table = np.c_[2 * np.arange(200), u, record(rng, lags(9), 3.5, u, [4]), np.ones(200)]
        np.savetxt(name, table, delimiter=",", header="t,valve,level,fixed", comments="")
    Path("empty.csv").touch()
    Path("binary.csv").write_bytes(bytes(range(256)) * 9)
    Path("cut.json").write_text('{"format": "rcp_lib model", "form')
    Path("new.json").write_text('{"format": "rcp_lib model", "format_version": 99}')


def test_per_cent_cells_give_the_gain_of_the_csv_and_a_warning(capsys):
    book = openpyxl.Workbook()
    book.active.append(("t", "valve", "level"))
    for t, valve, level, _ in np.loadtxt("a.csv", delimiter=",", skiprows=1):
        book.active.append((t, valve / 100, level))
        book.active.cell(book.active.max_row, 2).number_format = "0%"
    book.save("a.xlsx")
    assert main(f"identify a.xlsx {COLUMNS} --json --order 1".split()) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["gain"] == pytest.approx(4, rel=0.02)
    assert "'valve' is formatted as per cent" in printed.err


def test_identify_save_show_and_validate(capsys):
    command = f"-m rcp_lib identify a.csv {COLUMNS} --json --save m.json --plot fit.png"
    done = subprocess.run([sys.executable, *command.split()], capture_output=True, check=True)
    found = json.loads(done.stdout)
    assert (found["order"], found["dt"], done.stderr) == (1, 2, b"")
    values = found["gain"], *found["time_constants"], found["delay"], found["fit"]
    assert values == pytest.approx((4, 18, 7, 97), rel=0.02)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")

    assert main(["show", "m.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == found
    assert main(f"validate m.json b.csv {COLUMNS} --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["fit"] > 96


def test_several_files_and_warnings_on_standard_error(capsys):
    assert main(f"identify a.csv b.csv {COLUMNS} --order 1 --max-delay 2 --json".split()) == 0
    output, errors = capsys.readouterr()
    assert json.loads(output)["delay"] == pytest.approx(2)
    assert "warning: Search at its limit" in errors


def test_lags_stand_beside_the_model_and_are_what_is_saved(capsys):
    assert main(f"identify a.csv {COLUMNS} --order 2 --lags 1 --save m.json".split()) == 0
    output = capsys.readouterr().out
    assert output.count("G(s) =") == 2 and "where the full model has" in output
    assert len(json.loads(Path("m.json").read_text())["den"]) == 2


def test_a_fault_code_is_left_out_unless_all_is_kept(capsys):
    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    table[[50, 120], 2] = -127
    np.savetxt("a.csv", table, delimiter=",", header="t,valve,level,fixed", comments="")
    assert main(f"identify a.csv {COLUMNS} --json --save m.json".split()) == 0
    output, errors = capsys.readouterr()
    assert json.loads(output)["fit"] > 96 and "2 as fault codes (-127)" in errors
    for command in ("validate m.json", "identify"):
        assert main(f"{command} a.csv {COLUMNS} --json --keep-all".split()) == 0
        assert json.loads(capsys.readouterr().out)["fit"] < 20


def test_study(capsys):
    assert main(["study", "--runs", "2", "--iterations", "10", "--jobs", "1", "--out", "out"]) == 0
    assert "The setting is ours" in capsys.readouterr().out
    assert {"comparison.png", "final_values.csv"} <= {path.name for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"identify none.csv {COLUMNS}", "none.csv"),
        (f"identify empty.csv {COLUMNS}", "empty"),
        (f"identify binary.csv {COLUMNS}", "binary"),
        ("identify a.csv --input flow --output 3 --dt 1", "valve"),
        ("identify a.csv --input 3 --output level --dt 1", "level"),
        ("identify a.csv --input 2 --output 3", "--dt"),
        ("identify a.csv --input fixed --output 3 --dt 1", "--u0"),
        (f"identify a.csv {COLUMNS} --order x", "--order"),
        (f"identify a.csv {COLUMNS} --order 0 --save m.json", "order is 0"),
        (f"identify a.csv {COLUMNS} --save a.csv", "overwrite"),
        (f"identify a.csv {COLUMNS} --save m.json --plot fit.xyz", "xyz"),
        (f"identify a.csv {COLUMNS} --save none/m.json --plot fit.png", "Cannot write"),
        ("show cut.json", "damaged"),
        ("show new.json", "newer"),
        ("study --runs 0", "runs is 0"),
        ("study --out a.csv", "folder"),
    ],
)
def test_bad_input_exits_with_2_one_message_and_no_files(command, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 2
    output, errors = capsys.readouterr()
    assert output == "" and errors.count("\n") == 1 and message in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_error_keeps_the_warning_that_explains_it(capsys):
    rows = [f"{t},1,{t / 10}" for t in range(1, 40)]
    Path("step.csv").write_text("\n".join(["t,valve,level", ",0,0", *rows]))
    assert main(f"identify step.csv {COLUMNS}".split()) == 2
    errors = capsys.readouterr().err
    assert errors.count("\n") == 1 and "constant" in errors and "Before that:" in errors


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"rcp_lib {metadata.version('rcp_lib')}\n"


def test_several_inputs_and_outputs(capsys):
    rng = np.random.default_rng(0)
    a, b = switching(rng, 300, 8), switching(rng, 300, 6)
    ys = [record(rng, lags(9), 3.5, a, [k]) + record(rng, lags(5), 1.5, b, [-1]) for k in (4, 2)]
    table = np.column_stack([2 * np.arange(300), a + 1, b, *ys])
    np.savetxt("two.csv", np.delete(table, 50, 0), delimiter=";", header="t;a;b;p;q", comments="")
    columns = "two.csv --time t --input a --input b --output p --output q"
    assert main(f"identify {columns} --u0 1 --u0 0 --json --save m.json --plot m.png".split()) == 0
    found = json.loads(capsys.readouterr().out)
    assert np.array(found["gain"]) == pytest.approx(np.array([[4, -1], [2, -1]]), rel=0.03)
    assert np.array(found["delay"]) == pytest.approx(np.array([[7, 3], [7, 3]]), abs=0.5)
    assert (found["u0"], found["output_name"]) == ([1, 0], ["p", "q"])
    assert main(["show", "m.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == found
    assert main(f"validate m.json {columns} --json".split()) == 0
    assert min(json.loads(capsys.readouterr().out)["fit"]) > 95

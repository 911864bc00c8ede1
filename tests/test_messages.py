"""Progress shows only when it is worth showing, and a failed check stops only nbval."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from rcp_lib import messages
from rcp_lib.messages import expect, progress


def test_quick_work_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress("fitting", 2, delay=1000) as advance:
        advance(2)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("total", "shown"), [(5, "5/5"), (None, "5step")])
def test_a_bar_appears_after_its_delay_with_the_work_so_far(total, shown, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    clock = [0]
    monkeypatch.setattr(messages.time, "monotonic", lambda: clock[0])
    with progress("fitting", total, delay=2) as advance:
        advance(2)
        assert capsys.readouterr().err == ""
        clock[0] = 3
        advance(1)
        advance(2)
    out, err = capsys.readouterr()
    assert out == "" and "fitting" in err and shown in err


def test_a_check_is_silent_until_it_fails(capsys):
    with expect("one is odd"):
        assert 1 % 2
    assert capsys.readouterr().out == ""
    with expect("two is odd"):
        assert 2 % 2
    assert "two is odd" in capsys.readouterr().out


CELLS = [
    "from rcp_lib.messages import expect",
    """with expect("one is even"):
    assert 1 % 2 == 0
with expect("two is even"):
    assert 2 % 2 == 0
with expect("zero has an inverse"):
    assert 1 / 0""",
    "with expect('four is even'):\n    assert 4 % 2 == 0",
    "%%capture\nwith expect('five is even'):\n    assert 5 % 2 == 0",
]


@pytest.fixture
def notebook(tmp_path):
    """A user's notebook, in a folder that has none of the project's settings."""
    pytest.importorskip("nbval")
    import nbformat

    cells = [nbformat.v4.new_code_cell(source, execution_count=1) for source in CELLS]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "mine.ipynb")
    return tmp_path / "mine.ipynb"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["--nbval", "--nbval-lax", "--nbval-lax -n 1 --dist loadfile --rootdir elsewhere"]
)
def test_nbval_fails_a_cell_and_names_each_false_statement(notebook, options):
    (notebook.parent / "elsewhere").mkdir()
    command = [sys.executable, "-m", "pytest", notebook, "--nbval-current-env", *options.split()]
    done = subprocess.run(
        [*command, "--junit-xml=report.xml"], cwd=notebook.parent, capture_output=True, timeout=300
    )
    assert done.returncode == 1, done.stdout
    cases = ElementTree.parse(notebook.parent / "report.xml").iter("testcase")
    first, two_false, true, captured = (case.findtext("failure") for case in cases)
    assert first is None and true is None
    assert two_false.count("It does not hold") == 2 and captured.count("It does not hold") == 1
    assert "It does not hold that one is even." in two_false
    assert "It does not hold that zero has an inverse." in two_false
    assert "ZeroDivisionError" in two_false
    assert "It does not hold that five is even." in captured


@pytest.mark.slow
def test_a_kernel_that_another_test_starts_gives_only_the_notes(notebook):
    import nbformat

    script = Path(__file__).parents[1] / ".ci" / "execute_notebooks.py"
    subprocess.run([sys.executable, script, notebook], check=True, timeout=300)
    (output,) = nbformat.read(notebook, as_version=4).cells[1].outputs
    assert output.text.splitlines() == [
        f"The text says that {statement}. With these settings that does not hold."
        for statement in ("one is even", "zero has an inverse")
    ]


def test_under_nbval_a_process_without_cells_fails_at_once(monkeypatch):
    monkeypatch.setenv("PYTEST_CURRENT_TEST", "mine.ipynb::Cell 0 (setup)")
    with pytest.raises(AssertionError, match="not hold that two is odd"), expect("two is odd"):
        assert 2 % 2

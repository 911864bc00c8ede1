"""The saved notebooks are fit to publish. nbval checks what they compute."""

import ast
import re
import shutil
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from course import CHAPTERS, NOTEBOOKS, ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from solutions import as_code, solutions

FOLD = "<details>\n<summary>Solution</summary>\n\n", "\n\n</details>"
MACHINE_PATH = re.compile(
    r"(?<![\w./-])/(?:home|root|Users|tmp|var|opt|usr|work|mnt)/|\b[A-Z]:\\\w|site-packages"
)
LINK = re.compile(r"\]\(([^)\s]+)|(?:href|src)=\"([^\"]+)\"")
CODE_OR_MATHS = re.compile(r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$\n]*\$", re.DOTALL)


@pytest.fixture(params=CHAPTERS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def notebook(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def tags(cell):
    return set(cell.metadata.get("tags", []))


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def test_the_readme_and_chapter_0_list_the_same_chapters_and_each_has_a_test_of_its_settings():
    first = (NOTEBOOKS / "00_start_here.ipynb").read_text("utf-8")
    assert set(re.findall(r"\]\((\d\d_\w+\.ipynb)", first)) == {each.name for each in CHAPTERS[1:]}
    tests = sorted(path.stem[-2:] for path in ROOT.glob("tests/chapters/test_chapter_*.py"))
    assert tests == [path.stem[:2] for path in CHAPTERS]


def test_it_is_a_valid_notebook_under_a_megabyte(path, notebook):
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert path.stat().st_size < 1_000_000


def test_it_was_executed_once_from_top_to_bottom(notebook):
    # nbval does not compare a cell that has no execution count.
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts and counts == list(range(1, len(counts) + 1))


def test_no_output_is_an_error(notebook):
    assert not [output.ename for output in outputs(notebook) if output.output_type == "error"]


def test_it_keeps_nothing_of_the_machine_that_ran_it(notebook):
    assert "widgets" not in notebook.metadata
    assert not any("execution" in cell.metadata for cell in notebook.cells)
    texts = [cell.source for cell in notebook.cells]
    for output in outputs(notebook):
        texts.append(output.get("text", ""))
        texts += [data for kind, data in output.get("data", {}).items() if kind.startswith("text/")]
    assert not [line for line in "\n".join(texts).splitlines() if MACHINE_PATH.search(line)]


def test_only_widget_and_timing_cells_escape_comparison(notebook):
    for cell in code_cells(notebook):
        switches = {tag for tag in tags(cell) if re.search("nbval|skip|raises", tag)}
        assert switches == ({"nbval-ignore-output"} if tags(cell) & {"widget", "timing"} else set())
        assert not re.search(r"#\s*(PYTEST_VALIDATE|NBVAL)_", cell.source)
        assert ("widget" in tags(cell)) == ("Panel(" in cell.source), cell.source


def test_relative_links_resolve(path, notebook):
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    links = [urlsplit("".join(found)) for found in LINK.findall(CODE_OR_MATHS.sub("", prose))]
    files = {unquote(link.path) for link in links if link.path and not link.scheme}
    assert files, "a chapter links onward"
    assert not [name for name in files if not (path.parent / name).exists()]
    for link in links:
        if link.fragment and link.path.endswith(".md") and not link.scheme:
            headings = re.findall(r"(?m)^#+ (.*)", (path.parent / link.path).read_text("utf-8"))
            assert link.fragment in [each.lower().replace(" ", "-") for each in headings]


def test_assertions_stand_only_in_silent_checks_that_cannot_stop_a_reader(notebook):
    for cell in [*code_cells(notebook), *map(as_code, solutions(notebook))]:
        if "check" not in tags(cell):
            assert not re.search(r"\bassert|\bexpect\(", cell.source), cell.source
            continue
        assert not cell.outputs, "a statement of the text does not hold"
        for block in ast.parse(cell.source).body:
            assert ast.unparse(block).startswith("with expect("), ast.unparse(block)
            assert any(isinstance(node, ast.Assert) for node in ast.walk(block))


def test_checks_and_drawing_code_are_collapsed_and_nothing_else_is(notebook):
    for cell in notebook.cells:
        hidden = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert hidden == bool(tags(cell) & {"check", "hide-input"}), cell.source


def test_an_exercise_has_a_starter_and_then_a_folded_solution(notebook):
    parts = [("exercise", "markdown"), ("starter", "code"), ("solution", "markdown")]
    found = [
        (tag, cell.cell_type) for cell in notebook.cells for tag in tags(cell) & dict(parts).keys()
    ]
    assert found and found == parts * len(solutions(notebook))
    for cell in notebook.cells:
        if "solution" in tags(cell):
            assert cell.source.startswith(FOLD[0]) and cell.source.endswith(FOLD[1])
            assert as_code(cell).outputs[0].text, "a solution prints its result"
        else:
            assert "*Solution" not in cell.source


def test_it_uses_the_course_s_labels_and_offers_further_reading(notebook):
    text = "\n".join(cell.source for cell in notebook.cells)
    assert "## Further reading" in text
    assert not re.search(r"\(no unit\)|\(count\)|from a scan because", text)


@pytest.mark.slow
def test_a_solution_is_run_and_compared_by_the_test_run(tmp_path):
    source = f"{FOLD[0]}```python\nprint(6 * x)\n```\n\nIt prints:\n\n```text\n```{FOLD[1]}"
    cells = [new_code_cell("x = 7"), new_markdown_cell(source, metadata={"tags": ["solution"]})]
    file = tmp_path / "chapter.ipynb"
    nbformat.write(new_notebook(cells=cells), file)
    subprocess.run([sys.executable, ROOT / ".ci" / "execute_notebooks.py", file], check=True)
    assert "```text\n42\n```" in nbformat.read(file, as_version=4).cells[-1].source

    file.write_text(file.read_text().replace("x = 7", "x = 8"))
    shutil.copy(ROOT / "conftest.py", tmp_path)
    shutil.copy(ROOT / ".ci" / "solutions.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert "1 failed, 1 passed" in done.stdout and "Solution 1" in done.stdout


@pytest.mark.slow
def test_the_execute_command_saves_clean_notebooks_and_leaves_failing_ones_alone(tmp_path):
    sources = {
        "bad": "1 / 0",
        "good": "import sys, ipywidgets\nprint(sys.prefix, flush=True)\nprint(2)\nipywidgets.Box()",
    }
    bad, good = (tmp_path / f"{name}.ipynb" for name in sources)
    for file in (bad, good):
        nbformat.write(new_notebook(cells=[new_code_cell(sources[file.stem])]), file)
    before = bad.read_bytes()

    command = [sys.executable, ROOT / ".ci" / "execute_notebooks.py", bad, good]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)

    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr
    assert bad.read_bytes() == before
    saved = nbformat.read(good, as_version=4)
    printed, shown = outputs(saved)
    assert printed.text.splitlines() == [sys.prefix, "2"]
    assert list(shown.data) == ["text/plain"]
    assert "widgets" not in saved.metadata and not saved.cells[0].metadata

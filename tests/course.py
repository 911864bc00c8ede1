"""The chapters of the course, and a way to run one as a reader who has changed a setting would."""

import contextlib
import functools
import hashlib
import io
import re
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import nbformat
from matplotlib import pyplot as plt
from solutions import as_code, solutions

from rcp_lib.widgets import Panel

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = ROOT / "notebooks"
# The README lists the course. Any other notebook in the folder is a user's, and has its own style.
LISTED = re.findall(r"\]\((notebooks/\d\d_\w+\.ipynb)\)", (ROOT / "README.md").read_text("utf-8"))
CHAPTERS = sorted({ROOT / name for name in LISTED})


@dataclass
class Cell:
    source: str
    tags: list[str]
    printed: str
    pictures: list[str]  # a digest of each


@dataclass
class Run:
    names: dict  # the chapter's variables after its last cell, before the solutions
    cells: list[Cell]

    def printed(self, snippet):
        """Return what the one cell that holds this piece of code has printed."""
        (cell,) = [cell for cell in self.cells if snippet in cell.source]
        return cell.printed


def rerun(chapter, edits, same=()):
    """Run a chapter with edited settings, and check that they reach every later result.

    `edits` maps a piece of code, which must stand once in the chapter, to what replaces it. No
    cell may raise, or give a warning of NumPy's. Each cell that prints or draws, from the first
    edit on, must show something new, unless it holds a piece of code that `same` lists.
    """
    before, after = _original(chapter), _run(chapter, edits)
    pairs = list(zip(before.cells, after.cells, strict=True))
    first = min(place for place, (old, new) in enumerate(pairs) if old.source != new.source)
    unmoved = [
        new.source
        for old, new in pairs[first:]
        if (old.printed or old.pictures)
        and (old.printed, old.pictures) == (new.printed, new.pictures)
        and not {"check", "starter", "solution"} & set(new.tags)
    ]
    deaf = [source for source in unmoved if not any(snippet in source for snippet in same)]
    assert not deaf, "These cells ignore the edit:\n\n" + "\n\n-----\n".join(deaf)
    return after


@functools.cache
def _original(chapter):
    return _run(chapter, {})


def _run(chapter, edits):
    (path,) = [path for path in NOTEBOOKS.glob(f"{chapter:02}_*.ipynb") if path in CHAPTERS]
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for old, new in edits.items():
        assert sum(cell.source.count(old) for cell in code) == 1, f"{old!r} must stand once"
        for cell in code:
            cell.source = cell.source.replace(old, new)

    plt.switch_backend("Agg")
    names = {"__name__": "__main__", "display": print}
    as_in_a_kernel = mock.patch.object(sys, "path", [str(NOTEBOOKS), *sys.path])
    with contextlib.chdir(NOTEBOOKS), as_in_a_kernel, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        cells = [_execute(each.source, each.metadata.get("tags", []), names) for each in code]
        later = dict(names)
        for solution in solutions(notebook):
            cells.append(_execute(as_code(solution).source, ["solution"], names))
    return Run(later, cells)


def _execute(source, tags, names):
    pictures, earlier = [], dict(names)

    def show():
        for number in plt.get_fignums():
            picture = io.BytesIO()
            plt.figure(number).savefig(picture, format="raw", dpi=50)
            pictures.append(hashlib.sha256(picture.getvalue()).hexdigest())
        plt.close("all")

    with contextlib.redirect_stdout(io.StringIO()) as out, mock.patch.object(plt, "show", show):
        exec(source, names)
        show()
    for name, panel in list(names.items()):
        if isinstance(panel, Panel) and panel is not earlier.get(name):
            if panel.button:
                panel.redraw()
            assert panel.image.value, f"{name} draws nothing: {panel.message.value}"
            pictures.append(hashlib.sha256(panel.image.value).hexdigest())
    return Cell(source, tags, out.getvalue(), pictures)

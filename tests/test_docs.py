"""The manual's links resolve, and its examples do what it says."""

import re
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

from rcp_lib.__main__ import main

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/{n}.md"
            for n in ("solver", "split", "low_rank", "nonconvex", "identify", "several", "tuning")
        ),
        "docs/compare.md",
    ],
)
def test_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", Path(page).read_text("utf-8")):
        exec(block, names)
    plt.close("all")
    if "model" in names:
        assert np.ravel(names["model"].gain)[0] == pytest.approx(0.6, abs=0.01)
    elif "comparison" in names:
        assert names["comparison"].table()["solved"].min() > 0.5
    else:
        assert names["result"].converged


def test_the_readme_shows_what_its_command_prints(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    shown = re.search(
        r"(?s)\$ python -m rcp_lib (.*?)\n(.*?\n)\n", Path("README.md").read_text("utf-8")
    )
    assert main(shown[1].split()) == 0
    assert capsys.readouterr().out == textwrap.dedent(shown[2])

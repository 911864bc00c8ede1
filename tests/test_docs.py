"""The manual's links resolve, and its examples do what it says."""

import itertools
import re
import textwrap
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from benchmarks import __main__ as benchmarks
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


@pytest.mark.parametrize("name", benchmarks.TABLES)
def test_each_table_of_make_bench_has_its_function(name):
    assert callable(benchmarks.table_function(name))


def test_no_page_compares_with_a_release():
    releases = [path.stem.removeprefix("release_") for path in ROOT.glob("tests/*/release_*.json")]
    assert releases
    for page in ROOT.glob("docs/*.md"):
        assert not re.search("|".join(releases), page.read_text("utf-8")), page.name
    assert not {"releases", "beside_releases"} & {t.module for t in benchmarks.ON_PAGES.values()}


def test_make_bench_writes_a_page_s_table_and_only_prints_another(tmp_path, monkeypatch, capsys):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- module.kept -->\nold\n<!-- /module.kept -->\nAfter")
    tables = {"kept": benchmarks.Table("module", 11, page), "shown": benchmarks.Table("module", 22)}
    monkeypatch.setattr(benchmarks, "TABLES", tables)
    monkeypatch.setattr(benchmarks, "table_function", lambda _: lambda seed: [["Seed"], [seed]])
    benchmarks.main([])
    printed, text = capsys.readouterr().out, page.read_text()
    assert "| 11 |" in printed and "| 22 |" in printed
    assert "| 11 |" in text and "22" not in text and "old" not in text
    assert text.startswith("Before") and text.endswith("After")


def test_every_requirement_is_pinned_in_the_constraints():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    del extras["peers"]  # only `make bench` installs them, and its table names their versions
    needed = itertools.chain(project["dependencies"], *extras.values())
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in needed} - {"rcp_lib"}
    pinned = re.findall(r"(?m)^([\w-]+)==", (ROOT / "constraints.txt").read_text("utf-8"))
    assert names <= set(pinned)

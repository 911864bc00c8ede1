"""Imports point one way, and the paper's half runs without the toolbox."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import rcp_lib
import rcp_toolbox
from rcp_lib import names

LEVELS = [
    "rcp_lib.checks rcp_lib.saving rcp_lib.messages rcp_lib.version",
    "rcp_lib.admm",
    "rcp_lib.experiments",
    "rcp_lib.plots rcp_lib.widgets rcp_lib.report rcp_lib.names rcp_lib.__init__",
    "rcp_lib.__main__ rcp_lib.workbench",
    "rcp_toolbox.solvers",
    "rcp_toolbox.records",
    "rcp_toolbox.models",
    "rcp_toolbox.fitting",
    "rcp_toolbox.model_plots rcp_toolbox.tuning_plots rcp_toolbox.__init__",
    "rcp_toolbox.commands rcp_toolbox.workbench",
]
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts.split()}
HEAVY = {"matplotlib", "pandas", "control", "ipywidgets"}


def imports():
    """Map each module to those that it imports anywhere, inside functions too."""
    files = {}
    for package in (rcp_lib, rcp_toolbox):
        folder = Path(package.__file__).parent
        for path in folder.rglob("*.py"):
            files[".".join(path.relative_to(folder.parent).with_suffix("").parts)] = path

    def module(*names):
        options = (name + end for name in names for end in ("", ".__init__"))
        return next(each for each in options if each in files)

    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rcp_"):
                graph[name] |= {module(f"{node.module}.{a.name}", node.module) for a in node.names}
            elif isinstance(node, ast.Import):
                graph[name] |= {module(a.name) for a in node.names if a.name.startswith("rcp_")}
    return graph


def part(module):
    return ".".join(module.split(".")[:2])


def run(code, *arguments, **options):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, text=True, **options)


def test_only_the_stand_ins_and_a_models_plot_reach_up():
    upward = {
        (part(name), part(other))
        for name, others in imports().items()
        for other in others
        if LEVEL[part(other)] > LEVEL[part(name)]
    }
    assert upward == {
        ("rcp_lib.__init__", "rcp_toolbox.__init__"),
        ("rcp_lib.__main__", "rcp_toolbox.commands"),
        ("rcp_lib.workbench", "rcp_toolbox.workbench"),
        ("rcp_toolbox.models", "rcp_toolbox.model_plots"),
        ("rcp_toolbox.models", "rcp_toolbox.tuning_plots"),
    }


def test_no_import_runs_in_a_circle():
    graph = imports()
    graph["rcp_lib.__init__"].remove("rcp_toolbox.__init__")  # only once a name is asked for
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("rcp_toolbox.models.model") < order.index("rcp_toolbox.fitting.identify")


@pytest.mark.parametrize(
    ("package", "unwanted"), [("rcp_lib", HEAVY | {"rcp_toolbox"}), ("rcp_toolbox", HEAVY)]
)
def test_an_import_loads_nothing_heavy(package, unwanted):
    code = f"import sys, rcp_lib, {package}; dir({package}); rcp_lib.solve; print(*sys.modules)"
    loaded = run(code).split()
    assert package in loaded
    assert not unwanted & set(loaded)


WITHOUT_THE_TOOLBOX = """
import rcp_lib as rcp
from rcp_lib import plots, report, widgets
from rcp_lib.__main__ import main

test = rcp.relay_test()
problem = rcp.Problem.from_signals(test.u, test.y, 60, 6)
assert rcp.solve(problem, max_iterations=1000).converged
assert widgets.png(plots.plot_runs({"a run": (rcp.SelfAdaptive(), rcp.solve(problem))}))
assert main("study --runs 2 --iterations 10 --jobs 2 --out figures".split()) == 0
try:
    rcp.identify
except ImportError as error:
    print(error)
"""


@pytest.mark.slow
def test_the_solver_the_study_and_their_plots_run_without_the_toolbox(tmp_path):
    # The working folder comes first on the path, for the workers too.
    (tmp_path / "rcp_toolbox.py").write_text("raise ImportError('the toolbox is blocked')")
    assert "the toolbox is blocked" in run(WITHOUT_THE_TOOLBOX, cwd=tmp_path)
    assert (tmp_path / "figures" / "comparison.png").stat().st_size


def test_the_modules_behind_the_names_are_attributes_too():
    assert run("import rcp_lib; print(rcp_lib.experiments.study.SMALL)") == "1e-08\n"


@pytest.mark.filterwarnings("error")
def test_the_toolboxs_names_are_forwarded_and_complete():
    forwarded = set(rcp_lib.__all__) - set(vars(names))
    assert {"identify", "Model", "read_record"} <= forwarded <= set(dir(rcp_lib))
    for name in forwarded:
        assert getattr(rcp_lib, name) is getattr(rcp_toolbox, name)
    with pytest.raises(AttributeError, match="identity"):
        _ = rcp_lib.identity


def test_a_type_checker_sees_the_forwarded_names_and_no_others():
    tree = ast.parse(Path(rcp_lib.__file__).read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    assert ast.unparse(branch.test) == "TYPE_CHECKING"
    declared = {alias.name for node in branch.body for alias in node.names}
    assert declared == {"*", *rcp_lib.__all__} - set(vars(names))

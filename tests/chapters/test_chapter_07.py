"""Chapter 7's settings reach its results, and its checker names each usual mistake."""

import nbformat
import numpy as np
import pytest
from course import NOTEBOOKS, rerun

import rcp_lib as rcp


def run_cells(*snippets):
    notebook = nbformat.read(NOTEBOOKS / "07_self_adaptive_penalty.ipynb", as_version=4)
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code" and any(snippet in cell.source for snippet in snippets):
            exec(cell.source, names)
    return names


@pytest.fixture(scope="module")
def check_rule():
    return run_cells("import numpy", "def check_rule")["check_rule"]


def rule(negative=lambda b: b * 1.05, positive=lambda b: b / 1.02, zero=lambda b: b):
    """Return the paper's rule, with any of its three cases replaced."""
    cases = {-1: negative, 0: zero, 1: positive}
    return lambda beta, slope: cases[np.sign(slope)](beta)


def without_return(beta, slope):
    beta *= 1.05


def with_a_dead_zone(beta, slope):
    return beta if abs(slope) < 1e-9 else rule()(beta, slope)


MISTAKES = {
    "returns nothing. Hand back": without_return,
    "returns nothing when the slope is zero": rule(zero=lambda b: None),
    "returns nothing when the slope is positive": rule(positive=lambda b: None),
    "never changes β": lambda beta, slope: beta,
    "directions are swapped": lambda beta, slope: rule()(beta, -slope),
    "factors are swapped": rule(lambda b: b * 1.02, lambda b: b / 1.05),
    "multiply by 1.02, where you should divide": rule(positive=lambda b: b * 1.02),
    "divide by 1.05, where you should multiply": rule(negative=lambda b: b / 1.05),
    "0.98 is not quite": rule(positive=lambda b: b * 0.98),
    "1.05 in both directions": rule(positive=lambda b: b / 1.05),
    "return the factor 1.05": lambda beta, slope: rule()(1.0, slope),
    "return the change": lambda beta, slope: rule()(beta, slope) - beta,
    "return 10.5 whatever β is": lambda beta, slope: rule()(10.0, slope),
    "add a fixed amount": rule(negative=lambda b: b + 1.05),
    "not proportional": rule(negative=lambda b: b**1.05),
    "change β when the slope is zero": rule(zero=lambda b: b / 1.02),
    "negative slope you leave β alone": rule(negative=lambda b: b),
    "positive slope you leave β alone": rule(positive=lambda b: b),
    "multiply β by 1.5. The paper multiplies": rule(negative=lambda b: b * 1.5),
    "multiply β by 0.5. The paper divides": rule(positive=lambda b: b / 2),
    "size of the slope": lambda beta, slope: beta - 0.01 * slope,
    "tiny slope": with_a_dead_zone,
    "wrong order": lambda slope, beta: rule()(beta, slope),
    "returns (10.0, -0.5). Return one finite number": lambda beta, slope: (beta, slope),
    "returns '10.0'": lambda beta, slope: str(beta),
    "returns True": lambda beta, slope: slope < 0,
    "returns nan": lambda beta, slope: np.nan,
    "next_beta(10, 0) raises ZeroDivisionError": lambda beta, slope: beta * slope / abs(slope),
    "raises TypeError": lambda step: step.beta,
    "Pass the function itself": 10.5,
}


@pytest.mark.parametrize("hint", MISTAKES)
def test_each_mistake_gets_its_own_hint_and_no_other(hint, check_rule, capsys):
    check_rule(MISTAKES[hint])
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith("Not yet.")
    assert [each for each in MISTAKES if each in line] == [hint]


def test_an_exception_is_reported_with_its_line(check_rule, capsys):
    names = {}
    exec("def next_beta(beta, slope):\n    if slope < 0:\n        return beta * rho", names)
    check_rule(names["next_beta"])
    assert "raises NameError in line 3: name 'rho' is not defined" in capsys.readouterr().out


def test_two_mistakes_get_two_hints(check_rule, capsys):
    check_rule(rule(positive=lambda b: b * 0.98, zero=lambda b: b * 0.98))
    first, second = capsys.readouterr().out.splitlines()
    assert "0.98" in first and "zero" in second


@pytest.mark.parametrize(
    "right",
    [
        rule(),
        rule(lambda b: b + 0.05 * b, lambda b: b * (1 / 1.02)),
        lambda b, s: np.where(s < 0, b * 1.05, np.where(s > 0, b / 1.02, b)),
        lambda beta, slope, up=1.05: rule(lambda b: b * up)(beta, slope),
    ],
)
def test_any_way_of_writing_the_right_rule_passes(right, check_rule, capsys):
    check_rule(right)
    assert capsys.readouterr().out.startswith("Right")


@pytest.mark.parametrize("beta0", [0.3, 0.6, 10])
def test_the_library_steers_the_penalty_on_the_circle_as_the_chapter_does(beta0):
    names = run_cells("import numpy", "def toy_step", "def toy_slope", "def toy_run", "def papers_")
    ours = names["toy_run"](names["papers_rule"], beta0)["beta"][:30]
    library = rcp.solve_split(
        lambda v, beta: (2 * names["target"] + beta * v) / (2 + beta),
        lambda v, beta: v / np.linalg.norm(v),
        names["first_theta"],
        penalty=rcp.SelfAdaptive(),
        beta0=beta0,
        memory=0,
        max_iterations=len(ours),
        tolerance=0,
    )
    np.testing.assert_allclose(ours, library.history.beta)


@pytest.mark.slow
def test_other_starts_and_other_draws_reach_every_result():
    edits = {
        "[0.3, 0.6, 10, 100]": "[5]",
        "seed = 0": "seed = 40",
        "draws = 20": "draws = 3",
        "[0.1, 10, 100]": "[2, 300]",
    }
    about_the_trap = ["toy_panel =", "trapped ="]
    run = rerun(7, edits, same=[*about_the_trap, "last_jump ="])
    assert list(run.names["toy_runs"]) == [5] and run.names["toy_runs"][5]["arrived"]
    assert list(run.names["runs"]) == [2, 300]
    np.testing.assert_array_equal(run.names["tests"][2].y, rcp.relay_test(seed=42).y)
    np.testing.assert_allclose(run.names["chosen"], run.names["criticals"], rtol=0.15)
    assert "solved: 3 of 3" in run.printed("quotients = ")
    assert "3 of 3 solved" in run.printed("class Uphill")

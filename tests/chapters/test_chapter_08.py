"""Chapter 8's settings reach its results, its colours keep their meaning, and its checker helps."""

import nbformat
import numpy as np
import pytest
from course import NOTEBOOKS, rerun
from matplotlib import pyplot as plt
from solutions import as_code, solutions

import rcp_lib as rcp
from rcp_lib.plots import BLUE, ORANGE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def names():
    edits = {"seed = 0": "seed = 40", "draws = 20": "draws = 3"}
    return rerun(8, edits, same=["three = "]).names


def test_other_draws_reach_every_result(names):
    np.testing.assert_array_equal(names["tests"][2].y, rcp.relay_test(seed=42).y)
    assert len(names["rougher"]) == len(names["few"]) == 3
    for plain, accelerated in zip(names["plain_runs"], names["accelerated_runs"], strict=True):
        np.testing.assert_allclose(accelerated.theta, plain.theta, atol=1e-3)
    assert [run.converged for run in names["pairs"][names["too_low"]]] == [False, True]


def test_the_last_panel_s_colours_mean_the_same_under_every_rule(names):
    for rule in names["rules"]:
        figure = names["panel"].draw(memory=5, name=rule, beta0=1)
        plt.close(figure)
        plain, accelerated = figure.axes[0].lines[:2]
        assert plain.get_label().startswith("plain")
        assert accelerated.get_label().startswith("accelerated")
        for axis in figure.axes:
            assert [line.get_color() for line in axis.lines[:2]] == [ORANGE, BLUE]


@pytest.mark.parametrize(
    ("right", "wrong", "hint"),
    [
        ("return accepted", "pass", "return the list"),
        ("return accepted", "return state", "return the list"),
        ("xi_of(step.after)", "xi_of(after)", "raises NameError"),
        ("beta * 1.05", "beta * 1.02", "part 5"),
        ("break", "pass", "part 3"),
        ("memory > 0 and", "False and", "the library rejects an extrapolation"),
        ("extrapolate(points, images, memory)", "images[-1]", "Look at parts"),
        ("xi_of(step.before)", "xi_of(state)", "Look at parts"),
    ],
)
def test_the_checker_points_to_the_part_that_is_wrong(names, capsys, right, wrong, hint):
    notebook = nbformat.read(NOTEBOOKS / "08_anderson_acceleration.ipynb", as_version=4)
    solution = as_code(solutions(notebook)[0]).source
    assert solution.count(right) == 1
    exec(solution.replace(right, wrong), dict(names))
    assert hint in capsys.readouterr().out

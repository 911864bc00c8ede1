"""Chapter 17's settings reach its results, and its checker names the part that is wrong."""

import runpy
from itertools import combinations

import numpy as np
import pytest
from course import NOTEBOOKS, rerun
from scipy.optimize import isotonic_regression

CHECKER = runpy.run_path(str(NOTEBOOKS / "checker.py"))
SIZE = 12
READINGS = np.linspace(0, 1, SIZE) + 0.3 * np.random.default_rng(5).standard_normal(SIZE)
D, IDENTITY = np.diff(np.eye(SIZE), axis=0), np.eye(SIZE)


@pytest.mark.slow
def test_another_seed_and_weight_reach_the_simulated_problems():
    edits = {"seed = 0": "seed = 3", "weight = 0.1": "weight = 0.2"}
    measured = ["found, exact =", "minutes =", "for trial in", "lines = 9", "kilohertz"]
    run = rerun(17, edits, same=["draw_stages", *measured])
    assert run.printed("checker.check_lasso(my_lasso") == "The lasso is right.\n"
    assert run.printed("np.diff(np.eye(40), axis=0)").count("is right.") == 5


@pytest.mark.slow
def test_another_price_and_number_of_lines_reach_the_measured_records():
    names = rerun(17, {"price = 20": "price = 300", "lines = 9": "lines = 4"}).names
    assert len(names["kilohertz"]) == 4
    assert np.linalg.matrix_rank(names["fitted"].z, rtol=1e-9) == 4

    places = range(1, len(names["pace"]))
    rivals = [jumps for count in range(3) for jumps in combinations(places, count)]
    best = min(rivals, key=lambda jumps: names["pace_cost"](list(jumps), 300))
    assert tuple(names["exact"]) == best


def loop(A=D, x_sign=-1, z_sign=1, next_u=lambda u, r, rho: u + r, returned="x"):
    def run(x_update, z_update, rho, iterations):
        z, u = np.zeros(len(A)), np.zeros(len(A))
        for _ in range(iterations):
            x = x_update(z + x_sign * u, rho)
            z = z_update(A @ x + z_sign * u, rho)
            u = next_u(u, A @ x - z, rho)
        return {"x": x, "z": z, "nothing": None}[returned]

    return run


def the_paper_s_loop(x_update, z_update, beta, iterations):
    x, mu = READINGS, np.zeros(SIZE - 1)
    for _ in range(iterations):
        z = z_update(D @ x + mu / beta, beta)
        x = x_update(z - mu / beta, beta)
        mu = mu - beta * (z - D @ x)
    return x


def with_the_old_x(x_update, z_update, rho, iterations):
    x, z, u = np.zeros(SIZE), np.zeros(SIZE - 1), np.zeros(SIZE - 1)
    for _ in range(iterations):
        x, z = x_update(z - u, rho), z_update(D @ x + u, rho)
        u = u + D @ x - z
    return x


def linear_update(A=D, left=lambda rho: rho, right=lambda rho: rho):
    return lambda v, rho: np.linalg.solve(
        IDENTITY + left(rho) * A.T @ A, READINGS + right(rho) * A.T @ v
    )


def allowing(condition):
    return lambda z: 0 if np.all(condition(z)) else np.inf


RIGHT = {
    "A": D,
    "f": lambda x: np.sum((x - READINGS) ** 2) / 2,
    "g": allowing(lambda z: z >= 0),
    "x_update": linear_update(),
    "z_update": lambda v, rho: np.maximum(v, 0),
    "loop": loop(),
}
STACKED = np.vstack([IDENTITY, D])
OTHER_RIGHT_ANSWERS = {
    "ours": {},
    "z first, with the paper's multiplier": {"loop": the_paper_s_loop},
    "the opposite sign of u": {"loop": loop(x_sign=1, z_sign=-1, next_u=lambda u, r, _: u - r)},
    "differences the other way round": {
        "A": -D,
        "g": allowing(lambda z: z <= 0),
        "x_update": linear_update(-D),
        "z_update": lambda v, rho: np.minimum(v, 0),
        "loop": loop(-D),
    },
    "slopes": {"A": 50 * D, "x_update": linear_update(50 * D), "loop": loop(50 * D)},
    "a copy of x": {
        "A": IDENTITY,
        "g": allowing(lambda z: np.diff(z) >= 0),
        "x_update": linear_update(IDENTITY),
        "z_update": lambda v, rho: isotonic_regression(v).x,
        "loop": loop(IDENTITY),
    },
    "everything in g": {
        "A": STACKED,
        "f": lambda x: 0,
        "g": lambda z: RIGHT["f"](z[:SIZE]) + RIGHT["g"](z[SIZE:]),
        "x_update": lambda v, rho, inverse=np.linalg.pinv(STACKED): inverse @ v,  # noqa: B008
        "z_update": lambda v, rho: np.r_[(READINGS + rho * v[:SIZE]) / (1 + rho), v[SIZE:].clip(0)],
        "loop": loop(STACKED),
    },
}


@pytest.mark.parametrize("changes", OTHER_RIGHT_ANSWERS.values(), ids=OTHER_RIGHT_ANSWERS)
def test_the_checker_accepts_any_right_splitting(changes, capsys):
    CHECKER["check_capstone"](READINGS, **(RIGHT | changes))
    assert capsys.readouterr().out.count("is right.") == 5


@pytest.mark.parametrize(
    ("changes", "part", "hint"),
    [
        ({"A": D.T}, "splitting", "12 columns"),
        ({"f": lambda x: None}, "splitting", "one number"),
        ({"f": lambda x: np.sum((x - READINGS) ** 2)}, "splitting", "half the sum"),
        ({"g": lambda z: 0}, "splitting", "if x falls"),
        ({"A": D[:-1]}, "splitting", "x[10]"),
        ({"A": -D}, "splitting", "a curve that rises"),
        ({"g": allowing(lambda z: z > 0)}, "splitting", "flat"),
        ({"x_update": lambda v, rho: None}, "x-update", "returns nothing"),
        ({"x_update": lambda v, rho: READINGS + v}, "x-update", "raises ValueError"),
        ({"x_update": linear_update(right=lambda rho: 1)}, "x-update", "where ρ stands"),
        ({"x_update": linear_update(right=lambda rho: -rho)}, "x-update", "minimiser of f"),
        ({"z_update": lambda v, rho: v}, "z-update", "g is not finite"),
        ({"z_update": lambda v, rho: np.abs(v)}, "z-update", "minimiser of g"),
        ({"z_update": lambda v, rho: max(v.max(), 0)}, "z-update", "length 11"),
        (
            OTHER_RIGHT_ANSWERS["a copy of x"]
            | {"z_update": lambda v, _: np.maximum.accumulate(v)},
            "z-update",
            "minimiser of g",
        ),
        ({"loop": lambda *_: None}, "loop", "call each"),
        ({"loop": loop(returned="nothing")}, "loop", "returns nothing"),
        ({"loop": loop(returned="z")}, "loop", "length 12"),
        ({"loop": loop(x_sign=1)}, "loop", "opposite signs"),
        ({"loop": with_the_old_x}, "loop", "newest answer"),
        ({"loop": loop(next_u=lambda u, r, rho: u)}, "loop", "never changes"),
        ({"loop": loop(next_u=lambda u, r, rho: u - r)}, "loop", "wrong way"),
        ({"loop": loop(next_u=lambda u, r, rho: u + rho * r)}, "loop", "no factor ρ"),
        ({"loop": loop(next_u=lambda u, r, rho: r)}, "loop", "add up"),
    ],
)
def test_the_checker_blames_the_wrong_part_and_no_other(changes, part, hint, capsys):
    CHECKER["check_capstone"](READINGS, **(RIGHT | changes))
    (blame,) = [line for line in capsys.readouterr().out.splitlines() if "not right" in line]
    assert blame.startswith(f"The {part} ") and hint in blame


@pytest.mark.parametrize(
    ("threshold", "returned", "verdict"),
    [
        (lambda v, rho: np.sign(v) * (np.abs(v) - 0.5 / rho).clip(0), "z", "is right."),
        (lambda v, rho: np.sign(v) * (np.abs(v) - 0.5 / rho).clip(0), "x", "Return z"),
        (lambda v, rho: np.sign(v) * (np.abs(v) - 0.5 * rho).clip(0), "z", "where ρ stands"),
        (lambda v, rho: (v - 0.5 / rho).clip(0), "z", "not the minimiser"),
        (lambda v, rho: v * np.nan, "z", "not the minimiser"),
        (lambda v, rho: v, "nothing", "returns nothing"),
    ],
)
def test_the_checker_judges_a_lasso(threshold, returned, verdict, capsys):
    rng = np.random.default_rng(2)
    phi, b = rng.standard_normal((10, 15)) / 3, rng.standard_normal(10)

    def lasso(rho, iterations):
        z, u, inverse = np.zeros(15), np.zeros(15), np.linalg.inv(phi.T @ phi + rho * np.eye(15))
        for _ in range(iterations):
            x = inverse @ (phi.T @ b + rho * (z - u))
            z = threshold(x + u, rho)
            u = u + x - z
        return {"x": x, "z": z, "nothing": None}[returned]

    CHECKER["check_lasso"](lasso, phi, b, 0.5)
    assert verdict in capsys.readouterr().out

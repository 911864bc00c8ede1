"""What each release offered still works.

`fixtures/release_COMMIT.json` is `offer()` as that commit gave it, and is never rewritten.
`python tests/test_release.py` prints it for a new release.
"""

import contextlib
import dataclasses
import enum
import functools
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rcp_lib as rcp
import rcp_toolbox
from rcp_lib.__main__ import main, parser

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
LOG = ROOT / "notebooks" / "data" / "heater_simulated.csv"
# What the notebooks and the manual import, beside `rcp_lib.__all__`.
IMPORTED = {
    "rcp_lib.plots": "AXIS_LABELS BLACK BLUE GREEN GREY MARKERS ORANGE PALETTE PINK RED SKY "
    "beta_colours mark_critical plot_accuracy plot_claims plot_cost plot_runs plot_study "
    "rule_colour small_png",
    "rcp_lib.widgets": "Panel Screen hold_limits log_slider png sentences slider",
    "rcp_lib.workbench": "Workbench",
    "rcp_lib.report": "final_values write_study",
    "rcp_lib.messages": "collected_warnings expect progress",
    "rcp_lib.admm.start": "KernelFit",
    "rcp_lib.experiments.claims": "Check Claim ClaimsTable check_claims",
    "rcp_lib.experiments.configurations": "EXPERIMENTS PAPER_CONFIGURATIONS Configuration",
    "rcp_lib.experiments.critical": "critical_penalties critical_penalty",
    "rcp_lib.experiments.setting": "Setting",
    "rcp_lib.experiments.spectrum": "Linearisation",
    "rcp_lib.experiments.study": "SMALL Curve Outcome Setting run_study solved",
    "rcp_lib.__main__": "main",
}
# None stands for the released 6 with one channel, which test_identify.py holds.
WIDENED = {("rcp_lib.identify", "max_order"): ["max_order", "KEYWORD_ONLY", "None"]}
RULES = ("Constant", "Multiplicative", "ResidualBalancing", "SelfAdaptive", "SpectralGap")
RULES += ("RelativeBalancing", "BarzilaiBorwein", "ScaledBalancing")


def arguments(function):
    """Return [name, kind, default] for each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """Return the arguments of a callable, and of a class's methods; None for a plain attribute."""
    if not inspect.isclass(thing):
        return {"()": arguments(thing) if callable(thing) else None}
    if issubclass(thing, enum.Enum):
        return {f"{name} = {each.value}": None for name, each in thing.__members__.items()}
    found = {"()": None if issubclass(thing, Exception) else arguments(thing)}
    if dataclasses.is_dataclass(thing):
        found |= {field.name: None for field in dataclasses.fields(thing)}
    for owner in thing.__mro__:
        if owner.__module__.startswith(("rcp_lib", "rcp_toolbox")):
            for name in (name for name in vars(owner) if not name.startswith("_")):
                member = getattr(thing, name)
                method = inspect.isfunction(member) or inspect.ismethod(member)
                found[name] = arguments(member) if method else None
    return found


@functools.cache
def returned():
    """Return one of each thing that users are handed, but whose class they do not import."""
    record = rcp.read_record(LOG, input=2, output=3, time=1)
    siso, mimo = (rcp.load_model(FIXTURES / f"model_version_{n}.json") for n in (1, 2))
    u = np.random.default_rng(0).standard_normal((200, len(mimo.u0)))
    y = mimo.simulate(u) + 0.01 * np.random.default_rng(1).standard_normal((200, len(mimo.y0)))
    tuning, preview = siso.pid(), rcp.preview(LOG)
    study = rcp.run_study(1, iterations=5, n_jobs=1, progress=False)
    claims = rcp.check_claims(study)
    return {
        "Model.candidates[0]": siso.candidates[0],
        "Model.step_response": siso.step_response(),
        "Model.validate": siso.validate(record),
        "MultiModel.candidates[0]": mimo.candidates[0],
        "MultiModel.step_response": mimo.step_response(),
        "MultiModel.validate": mimo.validate(rcp.Record(u, y, mimo.dt)),
        "Tuning.margins": tuning.margins,
        "Tuning.response": tuning.response,
        "preview": preview,
        "preview.signals": preview.signals[preview.input],
        "tune_kernel": rcp.tune_kernel(np.eye(5), np.ones(5)),
        "Outcome.primal": study.outcomes[0].primal,
        "check_claims": claims,
        "check_claims.claims[0]": claims.claims[0],
        "check_claims.claims[0].checks[0]": claims.claims[0].checks[0],
    }


def attributes():
    return {
        name: sorted(members(type(thing)).keys() - {"()"}) for name, thing in returned().items()
    }


def flags():
    (commands,) = (each.choices for each in parser()._actions if each.choices)
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.items()
    }


@functools.cache
def json_keys():
    def printed(*words):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([*words, "--json"]) == 0
        return sorted(json.loads(output.getvalue()))

    log = str(LOG)
    columns = "--time", "1", "--input", "2", "--output", "3"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        keys = {"identify": printed("identify", log, *columns, "--order=1", f"--save={path}")}
        keys["show"] = printed("show", str(path))
        keys["validate"] = printed("validate", str(path), log, *columns)
        keys["tune"] = printed("tune", str(path))
        keys["show several"] = printed("show", str(FIXTURES / "model_version_2.json"))
        saved = json.loads(path.read_text())
    keys |= {"file": sorted(saved), "stderr": sorted(saved["stderr"])}
    return keys | {"candidate": sorted(saved["candidates"][0])}


def history(rule, memory):
    """Few enough iterations that another BLAS's rounding has not grown."""
    test = rcp.relay_test(seed=0)
    problem = rcp.Problem.from_signals(test.u, test.y, 60, 6)
    start = problem.phi.T @ problem.y / 1000
    result = rcp.solve(problem, start, getattr(rcp, rule)(), 3, memory, 20, 0)
    past = {name: getattr(result.history, name) for name in ("primal", "dual", "beta")}
    past |= {"evaluations": result.history.evaluations, "theta": result.theta}
    return {name: values.tolist() for name, values in past.items()}


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def offer():
    paths = [f"rcp_lib.{name}" for name in rcp.__all__]
    paths += [f"{module}.{name}" for module, names in IMPORTED.items() for name in names.split()]
    paths += [f"rcp_toolbox.{name}" for name in rcp_toolbox.__all__]
    return {
        "names": {path: members(find(path)) for path in paths},
        "attributes": attributes(),
        "flags": flags(),
        "keys": json_keys(),
        "histories": {f"{rule} {m}": history(rule, m) for rule in RULES for m in (0, 5)},
    }


RELEASES = {
    path.stem.removeprefix("release_"): json.loads(path.read_text("utf-8"))
    for path in sorted(FIXTURES.glob("release_*.json"))
}


def each_of(part):
    return [(release, name) for release, offered in RELEASES.items() for name in offered[part]]


def test_every_release_has_its_fixture():
    assert {"9460c6d", "72ab488", "6479d92"} <= set(RELEASES)


@pytest.mark.parametrize(("release", "path"), each_of("names"))
def test_a_released_call_still_fits(release, path):
    today = members(find(path))
    for member, before in RELEASES[release]["names"][path].items():
        assert member in today
        if before is not None:
            placed = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
            assert today[member][: len(placed)] == placed, member
            before = [WIDENED.get((path, each[0]), each) for each in before]
            assert all(each in today[member] for each in before), member
            added = [each for each in today[member] if each not in before]
            assert all(default or kind.startswith("VAR") for _, kind, default in added), member


def test_every_released_name_is_still_exported():
    for _, path in each_of("names"):
        if path.count(".") == 1:
            package, name = path.split(".")
            assert name in importlib.import_module(package).__all__


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(
    ("part", "today"), [("flags", flags), ("keys", json_keys), ("attributes", attributes)]
)
def test_released_flags_json_keys_and_attributes_remain(release, part, today):
    found = today()
    for name, before in RELEASES[release].get(part, {}).items():
        assert set(before) <= set(found[name]), name


@pytest.mark.parametrize(("release", "run"), each_of("histories"))
def test_the_solver_takes_the_released_steps(release, run):
    rule, memory = run.split()
    for name, values in history(rule, int(memory)).items():
        assert_allclose(values, RELEASES[release]["histories"][run][name], rtol=1e-6, atol=1e-9)


if __name__ == "__main__":  # one line an entry
    parts = []
    for part, entries in offer().items():
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
        parts.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(parts) + "\n}")

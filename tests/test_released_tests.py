"""The choice of a release's tests, and the exceptions to them, on a small made-up suite."""

import os
import runpy

import pytest
from released_tests import Excuse, outdated, prepare

HELPER = """
from rcp_lib.gone import inner
def indirect(): return inner()
def plain(): return 1
"""
SUITE = """
import helper
import pytest
import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.gone import Problem, inner

@pytest.fixture
def spoilt(): return inner()

def test_public(): assert rcp.solve and helper.plain()
def test_moved(): assert Problem is rcp.Problem
def test_shadowing(): inner = 1; assert inner
def test_private(): inner()
def test_by_a_helper(): helper.indirect()
def test_by_a_fixture(spoilt): pass
def test_patching(monkeypatch): monkeypatch.setattr(plots, "small_png", None)
def test_patching_by_name(monkeypatch): monkeypatch.setattr("rcp_lib.plots.small_png", None)
def test_changed(x=1):
    assert x == 2
    assert x < 3
"""
PUBLIC = {"test_public", "test_moved", "test_shadowing", "test_changed"}


@pytest.fixture
def prepared(tmp_path_factory, monkeypatch):
    def tests(seen=None, using="", logs=None, helper=HELPER):
        folder = tmp_path_factory.mktemp("release") / "tests"
        folder.mkdir()
        (folder / "helper.py").write_text(helper)
        (folder / "test_it.py").write_text(SUITE)
        prepare(folder.parent, set() if seen is None else seen, using, logs or {})
        monkeypatch.syspath_prepend(folder)
        found = runpy.run_path(str(folder / "test_it.py"))
        return {name: test for name, test in found.items() if name.startswith("test_")}

    return tests


def test_a_private_import_costs_only_the_tests_that_need_it(prepared):
    tests = prepared()
    assert set(tests) == PUBLIC
    tests["test_public"]()
    tests["test_moved"]()
    assert set(prepared(using="solve")) == {"test_public"}


def test_a_test_runs_again_only_if_it_or_its_helper_differs(prepared):
    seen = set()
    assert set(prepared(seen)) == PUBLIC
    assert not prepared(seen)
    assert set(prepared(seen, helper=HELPER.replace("return 1", "return 2"))) == {"test_public"}


def test_an_exception_covers_one_statement_of_one_case(prepared, tmp_path, monkeypatch):
    test = prepared(logs={Excuse("test_changed[a", "x == 2"): tmp_path / "log"})["test_changed"]
    monkeypatch.setitem(os.environ, "PYTEST_CURRENT_TEST", "test_it.py::test_changed[a]")
    test(1)
    with pytest.raises(AssertionError):
        test(5)
    monkeypatch.setitem(os.environ, "PYTEST_CURRENT_TEST", "test_it.py::test_changed[b]")
    with pytest.raises(AssertionError):
        test(1)


def test_an_exception_that_is_not_needed_is_noticed(prepared, tmp_path, monkeypatch):
    texts = "x == 2", "x < 3", "x > 9"
    logs = {Excuse("test_changed", text): tmp_path / str(k) for k, text in enumerate(texts)}
    monkeypatch.setitem(os.environ, "PYTEST_CURRENT_TEST", "test_it.py::test_changed")
    prepared(logs=logs)["test_changed"]()
    passing, missing = outdated(logs)
    assert "'x < 3'] no longer fails" in passing and "'x > 9'] matches no test" in missing

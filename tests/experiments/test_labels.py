"""What a configuration is called."""

import copy
import pickle
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import rcp_lib as rcp


class Rule:
    def __init__(self, value):
        self.value = value

    def next_beta(self, step):
        return step.beta


class Slotted:
    __slots__ = ("_value",)
    next_beta = Rule.next_beta

    def __init__(self, value):
        self._value = value


@dataclass
class Data:
    value: object
    next_beta = Rule.next_beta


class Heir(rcp.Multiplicative):
    def __init__(self, value):
        object.__setattr__(self, "value", value)


def Made(value):
    class Made:
        def next_beta(self, step):
            return value

    return Made() if np.isscalar(value) else SimpleNamespace(next_beta=lambda step: value)


def scaling(factor):
    return lambda x: factor * x


PAIRS = [
    (1.1, 1.1 + 1e-12),
    ("up", "down"),
    (np.arange(5000), np.where(np.arange(5000) == 2500, 0, np.arange(5000))),
    (Rule(1), Rule(2)),
    ({"a": Rule(1)}, {"a": Rule(2)}),
    (scaling(2), scaling(3)),
    (lambda x: 2 * x, lambda x: 3 * x),
    (np.sin, np.cos),
    (Rule(1).next_beta, Rule(2).next_beta),
    (partial(max, 1), partial(max, 2)),
]


@pytest.mark.parametrize("kind", [Rule, Slotted, Data, Heir, Made])
@pytest.mark.parametrize("pair", range(len(PAIRS)))
def test_other_parameters_give_another_label(kind, pair):
    one, other = (rcp.Configuration(kind(value)).label for value in PAIRS[pair])
    assert one != other and len(one) < 90
    assert one == rcp.Configuration(kind(copy.deepcopy(PAIRS[pair][0]))).label


@pytest.mark.parametrize("kind", [Heir, Data])
def test_rules_that_differ_are_both_run(kind):
    class Growing(kind):
        def next_beta(self, step):
            return self.value[0] * step.beta

    given = [rcp.Configuration(Growing(np.array([factor, 0]))) for factor in (2, 3, 3)]
    study = rcp.run_study(1, iterations=2, configurations=given, n_jobs=1)
    assert [each.beta.final[0] for each in study.outcomes] == [2, 3]
    assert rcp.compare(given, study, starts=1, budget=2, n_jobs=1).work.shape == (2, 1, 1)


def test_a_file_does_not_guess_between_rules_of_one_name(tmp_path):
    class Secret(Rule):
        def __repr__(self):
            return "secret"

    given = [rcp.Configuration(Secret(value)) for value in (1, 2)]
    rcp.run_study(1, iterations=2, configurations=given, n_jobs=1).save(tmp_path / "study")
    loaded = rcp.load_study(tmp_path / "study")
    with pytest.raises(ValueError, match=r"several rules .*secret, β0 = 1 \(2\)"):
        loaded[given[1]]
    assert loaded.label(loaded.outcomes[1].configuration) == "secret, β0 = 1 (2)"


def test_a_rule_that_refers_to_itself_has_a_label():
    rule = Rule(None)
    rule.value = [rule, rule]
    assert rcp.Configuration(rule).label.startswith("Rule(value=")


def test_a_default_label_follows_a_change_and_a_given_one_stays():
    plain = pickle.loads(pickle.dumps(rcp.Configuration(rcp.SpectralRadius(period=5))))
    assert replace(plain, beta0=3).label == "spectral radius (period 5), β0 = 3"
    named = replace(plain, label="mine")
    assert replace(named, beta0=3).label == "mine" and named == plain


def test_a_study_finds_and_numbers_its_labels():
    given = [rcp.Configuration(rcp.Constant(), beta0, label="mine") for beta0 in (2, 3)]
    given.append(replace(given[0], label="twin"))
    study = rcp.run_study(1, iterations=2, configurations=given, n_jobs=1)
    assert [study.label(each) for each in given] == ["mine (1)", "mine (2)", "twin"]
    assert study["mine (2)"].beta.final == 3 and "yours" not in study


def test_every_exported_rule_is_among_the_built_in_ones():
    exported = {getattr(rcp, name) for name in rcp.__all__ if name[0].isupper()}
    rules = {each for each in exported if hasattr(each, "next_beta")} - {rcp.PenaltyRule}
    assert {type(each.penalty) for each in rcp.built_in_rules()} == rules
    assert rcp.SpectralRadius().period == 1
    assert rcp.SpectralRadius(period=5) in [each.penalty for each in rcp.built_in_rules()]

"""Rounding noise in a computed signal changes no verdict on its readings."""

import numpy as np
import pytest
from benchmarks import field
from scipy.signal import lfilter

from rcp_lib import Fault, Record
from rcp_toolbox.records.sensor import levelled, quantum, suspects, verdict


@pytest.mark.parametrize("seed", range(6))
def test_a_speed_from_differences_of_angles_has_no_false_reading(seed):
    rng = np.random.default_rng(seed)
    dt, count = 10 ** rng.uniform(-4, -2), 2 * np.pi / rng.integers(500, 20_000)
    u = np.repeat([1.0, 1.3], 5000)
    speed = lfilter([0, 0.002], [1, -0.998], rng.uniform(50, 300) * u) * count / dt
    counts = np.floor(np.cumsum(speed) * dt / count)
    record = Record(u[1:], np.diff(count * counts + rng.uniform(0, 1e3)) / dt)
    assert len(np.unique(levelled(record.y))) == len(np.unique(np.diff(counts)))
    assert quantum(record.y) == pytest.approx(count / dt, rel=1e-6)
    assert not verdict(record, suspects(record), speed[1:]).any()


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [
        ("fault codes", Fault.CODE),
        ("frozen", Fault.FROZEN),
        ("held", Fault.HELD),
        ("clipped", Fault.CLIPPED),
        ("quantised", Fault.NONE),
    ],
)
def test_a_fault_is_found_alike_through_rounding_noise(trouble, fault):
    rng = np.random.default_rng(0)
    for case in field.cases(5, 0, (trouble,)):
        noisy = case.y * (1 + 1e-14 * rng.uniform(-1, 1, len(case.y)))
        found = suspects(Record(case.u, noisy))
        assert fault in found
        assert np.array_equal(found, suspects(Record(case.u, case.y)))


@pytest.mark.parametrize(
    ("level", "spread", "codes"),
    [(1e7, 1e-3, [0.0]), (20.0, 0.1, [-9999.0, 9.9e37]), (0.0, 1e-30, [np.nan])],
)
def test_fine_readings_stay_apart_beside_an_offset_or_far_codes(level, spread, codes):
    readings = np.r_[level + spread * np.random.default_rng(0).normal(size=500), codes * 3]
    assert np.array_equal(levelled(readings), readings, equal_nan=True)

"""Simulated records of rare kinds, each of which a prior or a step of the search is there for."""

from typing import NamedTuple

import numpy as np
from known_plants import (
    closed_loop,
    lags,
    noise,
    record,
    relative_error,
    resonance,
    respond,
    step,
    switching,
    true_impulse,
)
from scipy import signal


class Case(NamedTuple):
    kind: str
    u: np.ndarray
    y: np.ndarray
    num: list
    den: np.ndarray
    delay: float
    dt: float = 1

    def error(self, model):
        """Return the relative error of a model's step response."""
        truth = true_impulse(self.num, self.den, self.delay, len(self.u) + 1)[1:]
        return relative_error(model.impulse(len(self.u)).cumsum(), truth.cumsum())


def early_step(rng, moving=False):
    """One step after 1 to 30 samples. If `moving`, an unrecorded step has not yet died away."""
    samples, lead_in = int(rng.integers(200, 500)), round(30 ** rng.random())
    lag = samples / rng.uniform(6, 14)
    den = lags(lag) if rng.random() < 0.5 else lags(lag, lag * rng.uniform(0.15, 0.5))
    delay, before = rng.uniform(0, 0.3) * lag, moving * rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
    age = int(delay + lag * rng.uniform(0.1, 1.5))
    u = before + step(age + samples, age + lead_in)
    y = respond(true_impulse([1], den, delay, len(u)), u)
    y += rng.choice([0.002, 0.01, 0.03]) * noise(rng, len(u))
    return u[age:], y[age:], [1], den, delay


def two_resonances(rng):
    """A flexible arm that is slightly nonlinear, under a periodic input of low frequencies."""
    low = rng.uniform(0.25, 0.4)
    den = np.polymul(resonance(low, 0.008), resonance(low * rng.uniform(2, 2.4), 0.005))
    num = resonance(low * rng.uniform(0.85, 0.93), 0.01)
    spectrum = np.exp(2j * np.pi * rng.random(513)) * (np.arange(513) < 200) * (np.arange(513) % 2)
    u = np.tile(np.fft.irfft(spectrum), 3)
    y = record(rng, den, 0.5, u, num, level=0.002)
    return u[-512:], (y - 0.01 * y**3 / y.var())[-512:], num, den, 0.5


def small_zero(rng):
    u, num, delay = switching(rng, 200, 8), [rng.uniform(0.3, 0.5), 1], float(rng.integers(3, 9))
    den = resonance(rng.uniform(0.3, 0.5), 0.25)
    return u, record(rng, den, delay, u, num, level=0), num, den, delay


def equal_lags(rng):
    u, den, delay = switching(rng, 700, 100), lags(*[rng.uniform(10, 25)] * 2), rng.uniform(2, 9)
    return u, record(rng, den, delay, u), [1], den, delay


def coarse_sensor(rng):
    u, den, delay = step(600, 100), lags(rng.uniform(20, 40)), rng.uniform(2, 9)
    y = np.round(8 * record(rng, den, delay, u, level=0.003) + rng.uniform(-0.3, 0.3)) / 8
    return u, y, [1], den, delay


def fed_back_noise(rng):
    lag, target = rng.uniform(30, 50), 0.3 * switching(rng, 800, 150)
    return *closed_loop(rng, lags(lag), 1, 0, (4, lag), target, 0 * target), [1], lags(lag), 0


def long_delay_in_motion(rng):
    u, den, delay = switching(rng, 500, 5), lags(rng.uniform(3, 8)), rng.uniform(50, 90)
    return u[200:], record(rng, den, delay, u)[200:], [1], den, delay


def run_up(rng, samples=2000):
    """A motor runs up under a constant input, and gets one step halfway. Its load wanders."""
    u, den = 3 + step(samples, samples // 2), lags(samples * rng.uniform(0.05, 0.08))
    load = signal.lfilter([1], [1, 20 / samples - 1], noise(rng, samples))
    y = record(rng, den, 0, u, level=0.005) + 0.01 * load / load.std()
    return u, y, [1], den, 0


def lasting_resonance(rng):
    """Two modes side by side, already ringing. One hardly dies away within the record."""
    low = rng.uniform(0.12, 0.3)
    slow = resonance(low, rng.uniform(0.4, 0.9) / (600 * low))
    fast = resonance(low * rng.uniform(1.6, 2.4), 10 ** rng.uniform(-2, -1.5))
    num, den = fast + rng.choice([-1, 1]) * rng.uniform(1.5, 4) * slow, np.polymul(slow, fast)
    u, delay = switching(rng, 1600, 2), rng.uniform(0, 3)
    return u[1000:], record(rng, den, delay, u, num, level=0.01)[1000:], num, den, delay


KINDS = {
    "early step from rest": early_step,
    "early step in motion": lambda rng: early_step(rng, moving=True),
    "two resonances": two_resonances,
    "small zero": small_zero,
    "equal lags": equal_lags,
    "coarse sensor": coarse_sensor,
    "fed-back noise": fed_back_noise,
    "long delay in motion": long_delay_in_motion,
    "run-up": run_up,
    "lasting resonance": lasting_resonance,
}


def cases(each, seed, kinds=tuple(KINDS)):
    for number, (kind, generate) in enumerate(KINDS.items()):
        for index in range(each if kind in kinds else 0):
            yield Case(kind, *generate(np.random.default_rng([seed, number, index])))

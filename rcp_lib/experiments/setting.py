"""The setting of a study: its plant, its relay test, and how each record is posed."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rcp_lib.admm.problem import Problem
from rcp_lib.checks import Array, duration, real, whole
from rcp_lib.experiments.relay import PAPER_PLANT, Plant, RelayTest, relay_test, split_delay
from rcp_lib.experiments.work import tolerance_for

__all__ = ["Setting"]

# Every draw is simulated sample by sample, and its kernel costs the cube of the taps.
MOST_SAMPLES, MOST_TAPS = 10_000, 1000
MOST_RUNS, MOST_ITERATIONS = 1_000_000, 1_000_000  # the draws and the curves stay within 4 GB
DEFAULT_RANK = 2
LEAST_SWITCHES = 3  # of the relay: one whole period
# Of the impulse response's norm. The paper's plant leaves 0.5 %, and its estimates are 3 % off.
LARGEST_TAIL = 0.03


@dataclass(frozen=True)
class Setting:
    """What all the configurations of a study share.

    Parameters
    ----------
    runs, iterations
        The number of noise draws, and of iterations on each.
    noise, seed
        The standard deviation of the noise, and its seed.
    columns, rank
        Of the Hankel matrix.
    balanced
        Whether each problem is scaled by `Problem.balanced`.
    plant
        The plant under the relay.
    dt, samples
        The sampling interval, and the length of each record.
    taps
        The length of the impulse response, the delay's zeros included.
    """

    runs: int
    iterations: int
    noise: float
    seed: int
    columns: int
    rank: int
    balanced: bool
    plant: Plant = PAPER_PLANT
    dt: float = 0.5
    samples: int = 100
    taps: int = 60

    def __post_init__(self) -> None:
        if not isinstance(self.plant, Plant):
            raise ValueError(f"plant is {self.plant!r}. Pass a Plant(num, den, delay).")
        object.__setattr__(self, "dt", duration("dt", self.dt, above=0))
        object.__setattr__(self, "noise", real("noise", self.noise, least=0))
        whole("runs", self.runs, 1, MOST_RUNS)
        whole("iterations", self.iterations, 1, MOST_ITERATIONS)
        whole("seed", self.seed, 0)
        whole("columns", self.columns, 1)
        whole("rank", self.rank, 1)
        whole("samples", self.samples, 2, MOST_SAMPLES)
        whole("taps", self.taps, 1, MOST_TAPS)
        if self.plant.delay >= (self.taps - 1) * self.dt:
            raise ValueError(
                f"The plant's delay of {self.plant.delay:g} s leaves nothing of {self.taps} taps, "
                f"{self.dt:g} s apart. Raise taps or dt."
            )

    @property
    def delay_samples(self) -> int:
        """How many leading taps the delay makes zero. θ leaves them out."""
        return split_delay(self.plant.delay, self.dt)[0]

    @property
    def free_taps(self) -> int:
        """1 if a fraction of a sample's delay distorts the next tap, and else 0."""
        return int(split_delay(self.plant.delay, self.dt)[1])

    @cached_property
    def tolerance(self) -> float:
        """The squared residual that counts as solved: 1e-8 for the paper's plant.

        It goes with the square of the noise-free output's size, or of the taps' if that is less.
        """
        test = self.test(0)
        scale = self.problem(test.u, test.y).imbalance if self.balanced else 1.0
        return tolerance_for(test.clean / scale, test.impulse(self.taps))

    def test(self, run: int) -> RelayTest:
        """Simulate the record of one run.

        Parameters
        ----------
        run
            Its number, from 0. The record does not depend on the number of runs.

        Returns
        -------
        RelayTest
            The plant's relay test, with that run's noise.
        """
        seed = np.random.default_rng([self.seed, run])
        return relay_test(self.plant, noise=self.noise, samples=self.samples, dt=self.dt, seed=seed)

    def problem(self, u: Array, y: Array) -> Problem:
        """Pose a record as the study does, before any balancing.

        Parameters
        ----------
        u, y
            The record's input and output.

        Returns
        -------
        Problem
            The FIR problem, without the delay's taps.
        """
        shape = self.taps, self.delay_samples, self.columns, self.rank, self.free_taps
        return Problem.from_signals(u, y, *shape)

    @property
    def description(self) -> str:
        """The records and how they are posed, in words."""
        free = ", the next outside the Hankel matrix" if self.free_taps else ""
        scaling = "balanced constraints" if self.balanced else "no rescaling"
        return (
            "simulated relay tests of "
            f"{self.plant}, {self.samples} samples {self.dt:g} s apart, with noise of standard "
            f"deviation {self.noise:g}, seed {self.seed}; {self.taps} taps, the first "
            f"{self.delay_samples} zero{free}; {self.columns} columns; rank {self.rank}; "
            f"{scaling}; a TC kernel start"
        )

    def __str__(self) -> str:
        return f"Runs: {self.runs}; iterations: {self.iterations}; {self.description}."


PAPER_SETTING = Setting(100, 500, 0.1, 0, columns=7, rank=DEFAULT_RANK, balanced=False)


def pack_setting(setting: Setting) -> dict[str, Any]:
    """Return a setting as JSON holds it."""
    return asdict(setting) | {"balanced": bool(setting.balanced)}


def unpack_setting(saved: dict[str, Any]) -> Setting:
    """Return the setting that `pack_setting` described."""
    fields: dict[str, Any] = {**saved, "plant": Plant(**saved["plant"])}
    return Setting(**fields)


@np.errstate(all="ignore")  # an unstable plant may overflow
def doubts_about(setting: Setting) -> list[str]:
    """Return why a study's results could mislead. A test with no oscillation is refused."""
    plant, test = setting.plant, setting.test(0)
    switches = np.flatnonzero(np.diff(test.u))
    if len(switches) < LEAST_SWITCHES or not np.isfinite(test.clean).all():
        raise ValueError(
            f"The relay cannot make {plant} oscillate within {setting.samples} samples, "
            f"{setting.dt:g} s apart: it switches {len(switches)} of the {LEAST_SWITCHES} times "
            "needed, or the output runs away. Raise samples or dt, or choose a stable plant."
        )
    setting.problem(test.u, test.y)  # which refuses columns and a rank that the taps do not allow
    doubts = []
    if switches[-1] - switches[-LEAST_SWITCHES] < LEAST_SWITCHES:
        doubts.append(
            f"The relay does not make {plant} oscillate: it chatters, switching at every sample, "
            "and so excites one frequency only. Give the plant a delay, or lower dt."
        )
    impulse = test.impulse(max(2 * setting.taps, setting.samples))
    tail = np.linalg.norm(impulse[setting.taps :]) / np.linalg.norm(impulse)
    if not tail <= LARGEST_TAIL:
        doubts.append(
            f"The response of {plant} outlasts {setting.taps} taps, {setting.dt:g} s apart: at "
            f"least {100 * np.nan_to_num(tail, nan=1):.0f} % of it comes later, which biases the "
            "estimates. Raise taps or dt."
        )
    order = len(plant.den) - 1
    if setting.rank == DEFAULT_RANK != order:
        doubts.append(
            f"The plant has order {order}, and rank is {setting.rank}. Pass rank={order} to match "
            "it."
        )
    return doubts

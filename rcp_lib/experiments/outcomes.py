"""The results of a study, in memory and in a file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array, real
from rcp_lib.experiments.archive import Contents, Format, Header, numbers, text
from rcp_lib.experiments.configurations import (
    EXPERIMENTS,
    Configuration,
    numbered,
    pack_configuration,
    place_of,
    unpack_configuration,
)
from rcp_lib.experiments.setting import Setting, pack_setting, unpack_setting
from rcp_lib.experiments.work import SMALL

CURVES = "primal", "dual", "beta", "evaluations"
BASELINES = "least squares", "kernel"


class Curve(NamedTuple):
    """A quantity over the runs of a study.

    Attributes
    ----------
    mean, median
        One entry an iteration.
    low, high
        The 10th and the 90th percentile, likewise.
    final
        One entry a run: its last value.
    """

    mean: Array
    median: Array
    low: Array
    high: Array
    final: Array


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What one configuration did in a study.

    Attributes
    ----------
    configuration
        The rule, its first β and the memory.
    primal, dual
        The squared residuals. A run's are infinite once it has diverged.
    beta, evaluations
        The penalty, and the ADMM steps computed so far.
    diverged
        How many runs diverged.
    fit
        Each run's `impulse_fit`, in per cent.
    to_small
        Each run's work: its evaluations until both squared residuals were first within the
        tolerance. It is infinite if they never were.
    seconds
        The processor time of a run, within a batch.
    tolerance
        The setting's, which is 1e-8 for the paper's plant.
    """

    configuration: Configuration
    primal: Curve
    dual: Curve
    beta: Curve
    evaluations: Curve
    diverged: int
    fit: Array
    to_small: Array
    seconds: float
    tolerance: float = SMALL

    @property
    def residual(self) -> Array:
        """The larger of each run's two squared residuals, at its end."""
        return np.maximum(self.primal.final, self.dual.final)

    @property
    def solved(self) -> NDArray[np.bool_]:
        """Whether each run's work is finite. The residuals may have risen again since."""
        return np.isfinite(self.to_small)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `run_study`. `study[configuration]` or `study[label]` gives an outcome.

    Attributes
    ----------
    setting
        What all the configurations shared.
    outcomes
        One for each configuration.
    baselines
        Each run's impulse fit under "least squares" and under "kernel".
    warnings
        What `run_study` said about the setting.
    version
        That of the library that ran the study.
    """

    setting: Setting
    outcomes: tuple[Outcome, ...]
    baselines: dict[str, Array]
    warnings: tuple[str, ...] = ()
    version: str = "unknown"

    def __contains__(self, configuration: Configuration | str) -> bool:
        return self._place(configuration) is not None

    def __getitem__(self, configuration: Configuration | str) -> Outcome:
        place = self._place(configuration)
        if place is None:
            raise KeyError(f"This study did not run {configuration}. Add it to `configurations`.")
        return self.outcomes[place]

    @property
    def own_configurations(self) -> list[Configuration]:
        """Those with a label, or that are no part of one of the paper's experiments run in full."""
        complete = [group for group in EXPERIMENTS.values() if all(c in self for c in group)]
        papers = [each for group in complete for each in group]
        ran = [outcome.configuration for outcome in self.outcomes]
        return [each for each in ran if each.is_labelled or each not in papers]

    def label(self, configuration: Configuration) -> str:
        """Return the name of a configuration in this study's figures and tables.

        Parameters
        ----------
        configuration
            One that the study ran.

        Returns
        -------
        str
            Its `label`, with a number if others share that.
        """
        place = self._place(configuration)
        return configuration.label if place is None else self._labels()[place]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every run's results, the setting and the library's version, for `load_study`.

        Parameters
        ----------
        path
            The file, such as "study.npz". It is a NumPy archive whatever its name.
        overwrite
            Replace a file even if it is not a saved study.
        """
        STUDY_FILE.save(self, path, overwrite)

    def _labels(self) -> list[str]:
        return numbered([outcome.configuration.label for outcome in self.outcomes])

    def _place(self, wanted: Configuration | str) -> int | None:
        return place_of(wanted, [each.configuration for each in self.outcomes], self._labels())

    def __repr__(self) -> str:
        return f"Study({len(self.outcomes)} configurations. {self.setting})"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study that `Study.save` or `rcp study` wrote, in this release or an earlier one.

    No code in the file is run. A rule of your own comes back as its name, so its class need not
    exist.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Study
        All that the study held, from which every figure and table can be made again.

    Raises
    ------
    ValueError
        If the file cannot be read, is damaged, holds no study, or has a newer format.
    """
    return STUDY_FILE.load(path)


def _pack(study: Study) -> Contents:
    header = {
        "library_version": study.version,
        "setting": pack_setting(study.setting),
        "tolerance": study.outcomes[0].tolerance,
        "warnings": study.warnings,
        "configurations": [pack_configuration(each.configuration) for each in study.outcomes],
    }
    arrays = {"baselines": np.array([study.baselines[name] for name in BASELINES])}
    for name in ("diverged", "fit", "to_small", "seconds"):
        arrays[name] = np.array([getattr(each, name) for each in study.outcomes])
    for name in CURVES:
        curves = [getattr(each, name) for each in study.outcomes]
        arrays[name] = np.array([curve[:-1] for curve in curves])
        arrays[f"final_{name}"] = np.array([curve.final for curve in curves])
    return header, arrays


def _unpack(header: Header, arrays: Mapping[str, NDArray]) -> Study:
    setting = unpack_setting(header["setting"])
    tolerance = real("tolerance", header["tolerance"], least=0)
    configurations = [unpack_configuration(each) for each in header["configurations"]]
    count, runs = len(configurations), setting.runs
    if not count:
        raise ValueError("it has no configuration")

    def curve(name: str, place: int) -> Curve:
        mean, median, low, high = numbers(arrays, name, count, 4, setting.iterations)[place]
        return Curve(mean, median, low, high, numbers(arrays, f"final_{name}", count, runs)[place])

    outcomes = [
        Outcome(
            configuration,
            **{name: curve(name, place) for name in CURVES},
            diverged=int(numbers(arrays, "diverged", count)[place]),
            fit=numbers(arrays, "fit", count, runs)[place],
            to_small=numbers(arrays, "to_small", count, runs)[place],
            seconds=float(numbers(arrays, "seconds", count)[place]),
            tolerance=tolerance,
        )
        for place, configuration in enumerate(configurations)
    ]
    baselines = dict(zip(BASELINES, numbers(arrays, "baselines", 2, runs), strict=True))
    doubts = tuple(text(each) for each in header["warnings"])
    return Study(setting, tuple(outcomes), baselines, doubts, text(header["library_version"]))


STUDY_FILE = Format("study", _pack, _unpack)

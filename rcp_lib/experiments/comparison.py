"""The results of `compare`: their tables, and their file."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array, real, whole
from rcp_lib.experiments import intervals
from rcp_lib.experiments.archive import Contents, Format, Header, numbers, text
from rcp_lib.experiments.configurations import (
    Configuration,
    numbered,
    pack_configuration,
    place_of,
    unpack_configuration,
)
from rcp_lib.experiments.problems import ENDINGS
from rcp_lib.experiments.setting import Setting, pack_setting, unpack_setting

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ["solved", "solved_low", "solved_high", "work", "work_low", "work_high"]
COLUMNS += ["wins", "losses", "ties", "verdict"]
LISTED_SOURCES = 2  # more would bury the table


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The results of `compare`. Print it for a summary; `comparison[label]` is one rule's work.

    Attributes
    ----------
    configurations
        What was raced.
    kinds, scales
        Of each problem.
    sources
        Of each problem too: its setting, which has the seed, or a split's `source`.
    starts, relative
        The first values of β, and whether they are multiples of each problem's scale.
    budget
        The evaluations that a run could spend.
    endings
        For each configuration, problem and start: "solved", "budget spent", "diverged",
        "higher minimum" or "error".
    spent, beta
        Likewise, the evaluations and the penalty at that end.
    against
        The label of the configuration with which the others are paired.
    version
        That of the library that ran the comparison.
    """

    configurations: tuple[Configuration, ...]
    kinds: tuple[str, ...]
    sources: tuple[Setting | str, ...]
    scales: Array
    starts: tuple[float, ...]
    relative: bool
    budget: int
    endings: NDArray[np.str_]
    spent: Array
    beta: Array
    against: str
    version: str

    @property
    def labels(self) -> list[str]:
        """The name of each configuration in the figures and tables."""
        return labels_of(self.configurations)

    @property
    def work(self) -> Array:
        """Evaluations, by configuration, problem and start. They are infinite if it is unsolved."""
        return np.where(self.endings == "solved", self.spent, np.inf)

    @property
    def description(self) -> str:
        """The problems, the starts and the budget, in words."""
        kinds = len(set(self.kinds))
        of_kinds = f", of {kinds} kinds" if kinds > 1 else ""
        starts = ", ".join(f"{each:g}" for each in self.starts)
        starts += " times its scale" if self.relative else ""
        sources = [each for each in dict.fromkeys(self.sources) if each]
        stated = [each.description if isinstance(each, Setting) else each for each in sources]
        if len(stated) > LISTED_SOURCES:
            seeds = sorted({each.seed for each in sources if isinstance(each, Setting)})
            listed = ", ".join(str(seed) for seed in seeds)
            simulated = f", with simulated relay tests (seeds: {listed})" if seeds else ""
            stated = [f"{len(stated)} sources{simulated}"]
        return (
            f"Problems: {len(self.kinds)}{of_kinds}, each from β0 = {starts}, with a budget of "
            f"{self.budget} evaluations a run." + "".join(f" From {each}." for each in stated)
        )

    def __getitem__(self, configuration: Configuration | str) -> Array:
        return self.work[reference_among(self.configurations, configuration)]

    def only(self, *, kind: str | None = None, start: float | None = None) -> "Comparison":
        """Return a part of the comparison.

        Parameters
        ----------
        kind
            One of `kinds`, or None for all.
        start
            One of `starts`, or None for all.

        Returns
        -------
        Comparison
            The runs on those problems, from those starts.
        """
        rows, columns = _chosen("kind", kind, self.kinds), _chosen("start", start, self.starts)
        part = np.ix_(range(len(self.configurations)), rows, columns)
        return replace(
            self,
            kinds=tuple(self.kinds[row] for row in rows),
            sources=tuple(self.sources[row] for row in rows),
            scales=self.scales[rows],
            starts=tuple(self.starts[column] for column in columns),
            endings=self.endings[part],
            spent=self.spent[part],
            beta=self.beta[part],
        )

    def table(
        self,
        by: Literal["start", "kind"] | None = None,
        *,
        against: Configuration | str | None = None,
    ) -> "pd.DataFrame":
        """Return the share solved, the median work and the paired wins of each configuration.

        Parameters
        ----------
        by
            Give each start, or each kind of problem, rows of its own.
        against
            The configuration, or its label, with which the others are paired. None keeps that of
            the comparison.

        Returns
        -------
        pandas.DataFrame
            `solved` and `work` have 95 % intervals, in `solved_low`, `work_high` and so on.
            `wins`, `losses` and `ties` count problems. `verdict` is "cannot tell apart", unless a
            sign test shows that a rule is "ahead" or "behind", or "solves more" or "solves fewer".
        """
        import pandas as pd

        if by is None:
            index = pd.Index(self.labels, name="configuration")
            rows = [(*a, *b, *c, verdict) for a, b, c, verdict in self._rows(against)]
            return pd.DataFrame(rows, index, COLUMNS)
        tables = {name: part.table(against=against) for name, part in parts_of(self, by).items()}
        return pd.concat(tables, names=[by])

    def runs(self) -> "pd.DataFrame":
        """Return every run.

        Returns
        -------
        pandas.DataFrame
            One row a run: its configuration, problem, kind, start and first β, and then its
            ending, work, evaluations spent and last β.
        """
        import pandas as pd

        row, problem, column = np.indices(self.spent.shape).reshape(3, -1)
        start = np.array(self.starts)[column]
        columns = {
            "configuration": np.array(self.labels)[row],
            "problem": problem,
            "kind": np.array(self.kinds)[problem],
            "start": start,
            "beta0": start * self.scales[problem] if self.relative else start,
        }
        ends = {"ending": self.endings, "work": self.work, "spent": self.spent, "beta": self.beta}
        return pd.DataFrame(columns | {name: each.ravel() for name, each in ends.items()})

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every run's results, the sources and the library's version, for `load_comparison`.

        Parameters
        ----------
        path
            The file, such as "comparison.npz". It is a NumPy archive whatever its name.
        overwrite
            Replace a file even if it is not a saved comparison.
        """
        COMPARISON_FILE.save(self, path, overwrite)

    def __repr__(self) -> str:
        rows = [("", "solved", "median work", "wins", "losses", "verdict")]
        for label, (share, work, duel, verdict) in zip(self.labels, self._rows(), strict=True):
            paired = (str(duel.wins), str(duel.losses), verdict) if verdict else ("", "", "")
            rows.append((label, intervals.share_text(share), intervals.work_text(work), *paired))
        widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in rows
        ]
        key = "Brackets hold 95 % intervals. Wins and losses count problems, against"
        opening = textwrap.wrap(f"{self.description} {key} {self.against}.", 100)
        return "\n".join([*opening, "", *lines])

    def _rows(self, against: Configuration | str | None = None) -> list[tuple[Any, Any, Any, str]]:
        works = self.work
        place = reference_among(self.configurations, against or self.against)
        verdicts = intervals.verdicts(np.delete(works, place, axis=0), works[place])
        verdicts.insert(place, "")
        rows = []
        for work, verdict in zip(works, verdicts, strict=True):
            estimates = intervals.share_solved(work), intervals.median_work(work)
            rows.append((*estimates, intervals.duel(work, works[place]), verdict))
        return rows


def load_comparison(path: str | os.PathLike[str]) -> Comparison:
    """Read a comparison that `Comparison.save` wrote, in this release or an earlier one.

    No code in the file is run. A rule of your own comes back as its name, so its class need not
    exist, and neither need the problems.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Comparison
        All that the comparison held, from which every figure and table can be made again.

    Raises
    ------
    ValueError
        If the file cannot be read, is damaged, holds no comparison, or has a newer format.
    """
    return COMPARISON_FILE.load(path)


def parts_of(comparison: Comparison, by: str) -> dict[Any, Comparison]:
    """Return the comparison from each start, or on each kind of problem."""
    if by == "start":
        return {start: comparison.only(start=start) for start in comparison.starts}
    if by == "kind":
        return {kind: comparison.only(kind=kind) for kind in dict.fromkeys(comparison.kinds)}
    raise ValueError(f'by is {by!r}. Pass "start", "kind" or None.')


def labels_of(configurations: Sequence[Configuration]) -> list[str]:
    """Return distinct labels. A default one loses its β0, which a comparison does not use."""
    labels = []
    for each in configurations:
        labels.append(each.label if each.is_labelled else each.label.rpartition(", β0")[0])
    return numbered(labels)


def reference_among(configurations: Sequence[Configuration], wanted: object) -> int:
    """Return the place of a configuration or a label, or for None the first."""
    labels = labels_of(configurations)
    place = 0 if wanted is None else place_of(wanted, configurations, labels)
    if place is None:
        raise ValueError(f"{wanted!r} is not in the comparison. Name one of {labels}.")
    return place


def _chosen(name: str, wanted: object, among: Sequence[object]) -> list[int]:
    places = [place for place, each in enumerate(among) if wanted in (None, each)]
    if not places:
        raise ValueError(f"{name} is {wanted!r}. Pass one of {list(dict.fromkeys(among))}.")
    return places


def _pack(comparison: Comparison) -> Contents:
    sources = list(dict.fromkeys(comparison.sources))
    header = {
        "library_version": comparison.version,
        "configurations": [pack_configuration(each) for each in comparison.configurations],
        "sources": [each if isinstance(each, str) else pack_setting(each) for each in sources],
        "source_of": [sources.index(each) for each in comparison.sources],
    }
    for name in ("kinds", "starts", "relative", "budget", "against"):
        header[name] = getattr(comparison, name)
    names = "scales", "endings", "spent", "beta"
    return header, {name: getattr(comparison, name) for name in names}


def _unpack(header: Header, arrays: Mapping[str, NDArray]) -> Comparison:
    configurations = tuple(unpack_configuration(each) for each in header["configurations"])
    kinds = tuple(text(each) for each in header["kinds"])
    starts = tuple(real("a start", each, above=0) for each in header["starts"])
    shape = len(configurations), len(kinds), len(starts)
    endings = arrays["endings"]
    if 0 in shape or endings.shape != shape or not np.isin(endings, ENDINGS).all():
        raise ValueError("its endings are not those of its runs")
    spent = numbers(arrays, "spent", *shape)
    if not np.all(spent[endings == "solved"] > 0):
        raise ValueError("a solved run has no work")
    sources = [unpack_setting(s) if isinstance(s, dict) else text(s) for s in header["sources"]]
    places = [whole("a source", each, 0, len(sources) - 1) for each in header["source_of"]]
    if len(places) != len(kinds):
        raise ValueError("its sources are not those of its problems")
    against = reference_among(configurations, text(header["against"]))
    return Comparison(
        configurations=configurations,
        kinds=kinds,
        sources=tuple(sources[place] for place in places),
        scales=numbers(arrays, "scales", len(kinds)),
        starts=starts,
        relative=bool(header["relative"]),
        budget=whole("budget", header["budget"], 1),
        endings=endings,
        spent=spent,
        beta=numbers(arrays, "beta", *shape),
        against=labels_of(configurations)[against],
        version=text(header["library_version"]),
    )


COMPARISON_FILE = Format("comparison", _pack, _unpack)

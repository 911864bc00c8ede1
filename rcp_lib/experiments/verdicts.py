"""A claim, the inequalities that stand for it, and the table of verdicts."""

import operator
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rcp_lib.experiments.setting import Setting

RELATIONS = {"≤": operator.le, "≥": operator.ge, ">": operator.gt}
MARKDOWN_VERDICTS = {"holds": "✓ holds", "fails": "❌ **fails**", "not tested": "*not tested*"}
WORK_VERDICTS = {"holds": "met", "fails": "not met", "not tested": "undecided"}
CLAIMS_HEADER = "", "The paper's claim", "We measure", "Verdict"
WORK_HEADER = "Our stricter test, by work"
OWN_HEADER = (
    "Your configuration",
    "Runs solved",
    "Median evaluations to solve",
    "Median impulse fit",
)


@dataclass(frozen=True)
class Check:
    """A measured value, and the bound that it must meet.

    Attributes
    ----------
    what
        The quantity.
    value
        Its value, or NaN if it could not be measured. With `most`, the least that it can be.
    relation
        One of "≤", "≥" and ">".
    bound
        The other side of the relation.
    most
        The most that the quantity can be, if runs ended before it was known.
    sources
        The final residuals that decide it, in words. Other claims may read the same ones.
    """

    what: str
    value: float
    relation: str
    bound: float
    most: float | None = None
    sources: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """One of "holds", "fails" and, if what is known allows either, "not tested"."""
        ends = [self.value] if self.most is None else [self.value, self.most]
        if np.isnan(ends).any():
            return "not tested"
        met = [RELATIONS[self.relation](end, self.bound) for end in ends]
        if all(met):
            return "holds"
        return "not tested" if any(met) else "fails"

    def __str__(self) -> str:
        return f"{self.what}: {self._measured()} (needs {self.relation} {self.bound:g})"

    def _measured(self) -> str:
        least, most = self.value, self.value if self.most is None else self.most
        if np.isnan([least, most]).any() or (least, most) == (0, np.inf):
            return "not measured"
        if least == most:
            return f"{least:.3g}"
        if most == np.inf:
            return f"at least {least:.3g}"
        return f"at most {most:.3g}" if least == 0 else f"{least:.3g} to {most:.3g}"


@dataclass(frozen=True)
class Claim:
    """One claim of the paper, with the inequalities that stand for it.

    Attributes
    ----------
    statement
        The claim, in our words.
    checks
        These use the paper's own measure. The claim holds if all of them do.
    work
        Our stricter test of a claim about speed, which counts evaluations. It decides nothing.
    """

    statement: str
    checks: tuple[Check, ...]
    work: tuple[Check, ...] = ()

    @property
    def verdict(self) -> str:
        """One of "holds", "fails" and "not tested"."""
        verdicts = {check.verdict for check in self.checks}
        if "fails" in verdicts:
            return "fails"
        return "not tested" if "not tested" in verdicts else "holds"


@dataclass(frozen=True, repr=False)
class ClaimsTable:
    """The verdicts on a study. `print` it for plain text; a notebook shows a table.

    Attributes
    ----------
    setting
        The study's.
    claims
        In the order of the paper.
    own
        For each of the user's own configurations, a row of text: its label, the runs solved and
        their median work, each with its 95 % interval, and the median impulse fit.
    preamble
        The criteria, and any doubt about the setting.
    """

    setting: Setting
    claims: tuple[Claim, ...]
    own: tuple[tuple[str, ...], ...] = ()
    preamble: str = ""

    @property
    def shared(self) -> list[str]:
        """A sentence for each number on which several claims rest."""
        readers = defaultdict(list)
        for number, claim in enumerate(self.claims, 1):
            for source in dict.fromkeys(each for check in claim.checks for each in check.sources):
                readers[source].append(str(number))
        return [
            f"Claims {', '.join(numbers[:-1])} and {numbers[-1]} rest on one number: {source}."
            for source, numbers in readers.items()
            if len(numbers) > 1
        ]

    def __repr__(self) -> str:
        lines = [*textwrap.wrap(f"{self.setting} {self.preamble}", 100), ""]
        for number, claim in enumerate(self.claims, 1):
            lines.append(f"{number:2}  {claim.verdict:10}  {claim.statement}")
            lines += [f"{'':18}{check}" for check in claim.checks]
            lines += [f"{'':18}our stricter test, {_by_work(check)}" for check in claim.work]
        if self.shared:
            lines += ["", *self.shared]
        for label, *figures in self.own:
            lines += ["", label]
            lines += [f"{'':18}{a}: {b}" for a, b in zip(OWN_HEADER[1:], figures, strict=True)]
        return "\n".join(lines)

    def markdown(self) -> str:
        """Return the verdicts as Markdown.

        Returns
        -------
        str
            The setting, the criteria and the table.
        """
        rows = []
        for number, claim in enumerate(self.claims, 1):
            statement = f"**{claim.statement}**" if claim.verdict == "fails" else claim.statement
            measured = "<br>".join(str(check) for check in claim.checks)
            work = "<br>".join(_by_work(check) for check in claim.work)
            rows.append((number, statement, measured, MARKDOWN_VERDICTS[claim.verdict], work))
        parts = [f"{self.setting}\n", f"{self.preamble}\n"]
        parts.append(markdown_table((*CLAIMS_HEADER, WORK_HEADER), rows))
        if self.shared:
            parts.append("".join(f"- {sentence}\n" for sentence in self.shared))
        if self.own:
            parts.append(markdown_table(OWN_HEADER, self.own))
        return "\n".join(parts)

    _repr_markdown_ = markdown


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[" ".join(str(cell).split()).replace("|", r"\|") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _by_work(check: Check) -> str:
    return f"{WORK_VERDICTS[check.verdict]}: {check}"

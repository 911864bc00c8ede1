"""Write the figures and tables of a study, or the figures of a comparison, to a folder."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from rcp_lib import plots
from rcp_lib.experiments.claims import check_claims
from rcp_lib.experiments.command import FORMATS
from rcp_lib.experiments.comparison import Comparison
from rcp_lib.experiments.configurations import EXPERIMENTS
from rcp_lib.experiments.critical import critical_penalties
from rcp_lib.experiments.outcomes import STUDY_FILE, Study
from rcp_lib.experiments.verdicts import (
    CLAIMS_HEADER,
    MARKDOWN_VERDICTS,
    OWN_HEADER,
    WORK_HEADER,
    markdown_table,
)
from rcp_lib.experiments.work import SMALL
from rcp_lib.messages import warn
from rcp_lib.saving import PICTURE, Kind, check_folder, sealed, settle, write_files

__all__ = ["final_values", "write_comparison", "write_study"]

CLAIMS_TITLE = "# The paper's claims"
NUMBERS = [
    "runs",
    "diverged_runs",
    "primal_mean",
    "primal_median",
    "dual_mean",
    "dual_median",
    "beta_median",
    "evaluations_mean",
    f"runs_reaching_{SMALL:g}",
    f"evaluations_to_{SMALL:g}_median",
    "fit_median",
    "fit_worst",
]
COLUMNS = ["method", *NUMBERS, "setting"]


def _is_final_values(content: bytes) -> bool:
    """Say whether a file has our columns, and then only rows of a method and its numbers."""
    try:
        header, *rows = csv.reader(io.StringIO(content.decode()))
        records = [dict(zip(header, row, strict=True)) for row in rows]
        np.array([record[name] or "nan" for record in records for name in NUMBERS], dtype=float)
    except (ValueError, KeyError, csv.Error):
        return False
    if header not in (COLUMNS, COLUMNS[:-1]):  # version 0.2 did not state the setting
        return False
    return [record["method"] for record in records[-2:]] == ["least squares", "kernel"]


def _is_claims(content: bytes) -> bool:
    """Say whether a file is our title, the setting, the preamble and the tables, and no more."""
    opening = rf"{CLAIMS_TITLE}\n\nRuns: \d.*\n\nThe setting is ours.*\n\n"
    headers = CLAIMS_HEADER, (*CLAIMS_HEADER, WORK_HEADER)  # version 0.3 had the first
    header = "|".join(re.escape(markdown_table(each, [])) for each in headers)
    verdict = "|".join(re.escape(each) for each in MARKDOWN_VERDICTS.values())
    verdict += r"|\*\*(holds|fails|not tested)\*\*"  # as version 0.1 wrote them
    claims = rf"({header})(\| \d+ \| .* \| ({verdict}) \|( (.*\))? \|)?\n)+"
    shared = r"\n(- Claims \d.* rest on one number: .*\d\.\n)+"
    own = rf"\n{re.escape(markdown_table(OWN_HEADER, []))}(\| .* % \|\n)+"
    whole = f"{opening}{claims}({shared})?({own})?"
    return bool(re.fullmatch(whole, content.decode(errors="replace")))


RESULTS = "study.npz"
DATE_KEYS = {"pdf": "CreationDate", "svg": "Date"}
STUDY_FIGURES = *EXPERIMENTS, "accuracy", "cost"
KINDS = {
    "final_values.csv": Kind("table of final values", _is_final_values),
    "claims.md": Kind("table of claims", _is_claims),
    RESULTS: STUDY_FILE.kind,
}


def write_study(
    study: Study,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    formats: str | Iterable[str] = "png",
    results: bool = False,
) -> list[Path]:
    """Write a study's figures and tables to a folder.

    Each file states the setting, and shows the study's own configurations beside the paper's.
    After an interruption the folder holds all the earlier files, or all the new ones.

    Parameters
    ----------
    study
        One of the paper's experiments gets a figure if the study ran any part of it. The
        comparison always does.
    folder
        It is made if it does not exist.
    overwrite
        Replace files of the same names even if they are not an earlier study's.
    formats
        Of the figures: "png", "pdf" or "svg", or several of them.
    results
        Also save the study itself, as "study.npz".

    Returns
    -------
    list of Path
        The files that were written.
    """
    if not isinstance(study, Study):
        raise ValueError(f"study is a {type(study).__name__}. Pass what run_study returned.")
    folder, formats = check_folder(folder), _checked_formats(formats)
    contents = _pictures(_study_figures(study), formats)
    contents["final_values.csv"] = _csv(final_values(study))
    contents["claims.md"] = f"{CLAIMS_TITLE}\n\n{check_claims(study).markdown()}".encode()
    if results:
        contents[RESULTS] = STUDY_FILE.encode(study)
    stale = _left_by_another_study(folder, contents)
    written = _write(folder, contents, overwrite)
    if stale:
        warn(f"{folder} still holds {', '.join(stale)} from another study. Move or delete them.")
    return written


def write_comparison(
    comparison: Comparison,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    formats: str | Iterable[str] = "png",
) -> list[Path]:
    """Write the figures of a comparison to a folder: "intervals", "profiles" and "solved".

    Parameters
    ----------
    comparison
        From `compare` or `load_comparison`.
    folder, overwrite, formats
        As in `write_study`.

    Returns
    -------
    list of Path
        The files that were written.
    """
    if not isinstance(comparison, Comparison):
        found = type(comparison).__name__
        raise ValueError(f"comparison is a {found}. Pass what compare returned.")
    folder, formats = check_folder(folder), _checked_formats(formats)
    drawings = {
        "intervals": plots.plot_intervals,
        "profiles": plots.plot_profiles,
        "solved": plots.plot_solved,
    }
    figures = ((name, draw(comparison)) for name, draw in drawings.items())
    return _write(folder, _pictures(figures, formats), overwrite)


def check_study_folder(
    folder: str | os.PathLike[str], overwrite: bool, formats: Iterable[str] = ("png",)
) -> Path:
    """Refuse a folder that cannot be written, or in which a study would destroy another file."""
    folder = check_folder(folder)
    if folder.exists():
        for name in (*(f"{name}.{each}" for name in STUDY_FIGURES for each in formats), *KINDS):
            settle(folder / name, KINDS.get(name, PICTURE), overwrite)
    return folder


def _left_by_another_study(folder: Path, contents: dict[str, bytes]) -> list[str]:
    claims = folder / "claims.md"
    if not claims.is_file() or claims.read_bytes() == contents["claims.md"]:
        return []
    names = [RESULTS, *(f"{name}.{each}" for name in STUDY_FIGURES for each in FORMATS)]
    return [name for name in names if name not in contents and (folder / name).exists()]


def _study_figures(study: Study) -> Iterator[tuple[str, Figure]]:
    own = study.own_configurations
    for name, group in EXPERIMENTS.items():
        ran = [each for each in group if each in study and each not in own]
        if not any(each in study for each in group) and name != "comparison":
            continue
        shown = ran + own or [outcome.configuration for outcome in study.outcomes]
        with_beta = name == "self_adaptive_starts"
        critical = critical_penalties(study.setting) if with_beta else []
        yield name, plots.plot_study(study, shown, beta=with_beta, critical=critical)
        if name == "comparison":
            yield "cost", plots.plot_cost(study, shown)
    yield "accuracy", plots.plot_accuracy(study)


def _checked_formats(formats: str | Iterable[str]) -> list[str]:
    given = [formats] if isinstance(formats, str) else list(formats)
    if not given or not all(each in FORMATS for each in given):
        raise ValueError(f"formats is {formats!r}. Pass any of {', '.join(FORMATS)}.")
    return given


def _pictures(figures: Iterable[tuple[str, Figure]], formats: list[str]) -> dict[str, bytes]:
    contents = {}
    for name, figure in figures:
        for each in formats:
            picture = plots.small_png(figure) if each == "png" else _vector(figure, each)
            contents[f"{name}.{each}"] = sealed(picture)
    return contents


def _vector(figure: Figure, kind: str) -> bytes:
    plt.close(figure)
    file = io.BytesIO()
    # Publishers refuse Type 3 fonts. With no date and no random names, a file can be made again.
    with plt.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "rcp_lib"}):
        figure.savefig(file, format=kind, metadata={DATE_KEYS[kind]: None})
    return file.getvalue()


def _write(folder: Path, contents: dict[str, bytes], overwrite: bool) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    targets = [settle(folder / name, KINDS.get(name, PICTURE), overwrite) for name in contents]
    write_files(dict(zip(targets, contents.values(), strict=True)))
    return [folder / name for name in contents]


def final_values(study: Study) -> list[dict[str, str | float]]:
    """Return the rows of a study's `final_values.csv`. No value depends on a clock.

    Parameters
    ----------
    study
        The study.

    Returns
    -------
    list of dict
        One row a configuration, then one a baseline.
    """
    rows: list[dict[str, str | float]] = [
        {
            "method": study.label(each.configuration).replace("β", "beta").replace("×", "x"),
            "runs": study.setting.runs,
            "diverged_runs": each.diverged,
            "primal_mean": each.primal.mean[-1],
            "primal_median": each.primal.median[-1],
            "dual_mean": each.dual.mean[-1],
            "dual_median": each.dual.median[-1],
            "beta_median": each.beta.median[-1],
            "evaluations_mean": each.evaluations.mean[-1],
            f"runs_reaching_{SMALL:g}": int(each.solved.sum()),
            f"evaluations_to_{SMALL:g}_median": float(np.median(each.to_small)),
            "fit_median": float(np.median(each.fit)),
            "fit_worst": each.fit.min(),
        }
        for each in study.outcomes
    ]
    for name, fit in study.baselines.items():
        median = float(np.median(fit))
        rows.append(
            {"method": name, "runs": len(fit), "fit_median": median, "fit_worst": fit.min()}
        )
    return [row | {"setting": str(study.setting)} for row in rows]


def _csv(rows: list[dict[str, str | float]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: f"{v:.4g}" if isinstance(v, float) else v for k, v in row.items()})
    return text.getvalue().encode()

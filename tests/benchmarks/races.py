"""Every built-in rule, raced by `compare`."""

import time
from dataclasses import replace

import numpy as np

import rcp_lib as rcp
from rcp_lib.experiments.intervals import median_work, share_solved, share_text, work_text
from rcp_lib.experiments.setting import PAPER_SETTING

BUDGET = 1000


def rivals(memory, first):
    """Return the built-in rules with this one first, and a schedule that has no unit."""
    unbounded = rcp.Multiplicative(1.05, np.inf)
    rules = rcp.built_in_rules(memory)
    rules.append(rcp.Configuration(unbounded, memory=memory, label="×1.05 with no ceiling"))
    return sorted(rules, key=lambda each: each.label != first)


def rows(comparison):
    starts = [f"From {start:g} ×" for start in comparison.starts]
    yield "Rule", "Solved", "Median work", f"Beside {comparison.against}", *starts
    for label, row in comparison.table().iterrows():
        work = comparison[label]
        verdict = f"{row.wins} to {row.losses}: {row.verdict}" if row.verdict else ""
        yield label, *estimates(work), verdict, *(brief(column) for column in work.T)


def estimates(work):
    return share_text(share_solved(work)), work_text(median_work(work))


def brief(work):
    share, median = f"{100 * np.isfinite(work).mean():.0f} %", np.median(work)
    return f"{share}, in {median:.0f}" if median < np.inf else share


def on_the_papers_problem(seed):
    setting = replace(PAPER_SETTING, seed=seed)
    return rows(rcp.compare(rivals(5, "self-adaptive"), setting, budget=BUDGET))


def on_the_ten_kinds(seed):
    problems = rcp.benchmark_problems(10, seed)
    return rows(rcp.compare(rivals(5, "sufficient descent"), problems, budget=BUDGET))


def race_time(seed):
    six = "self-adaptive, constant, residual balancing, Barzilai-Borwein, spectral radius"
    names = [*six.split(", "), "sufficient descent"]
    rules = [each for each in rcp.built_in_rules(5) if each.label in names]
    yield "Six rules from three starts, on", "Evaluations", "Time", "Target"
    for name, problems in {
        "100 problems of the ten kinds": rcp.benchmark_problems(10, seed),
        "100 draws of the paper's experiment": replace(PAPER_SETTING, seed=seed),
    }.items():
        began = time.perf_counter()
        spent = np.nansum(rcp.compare(rules, problems).spent)
        yield name, f"{spent:,.0f}", f"{time.perf_counter() - began:.0f} s", "about a minute"

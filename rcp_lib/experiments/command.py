"""The flags of `rcp study`, and the study that they describe."""

import argparse
import re
from pathlib import Path

from rcp_lib.experiments.outcomes import Study, load_study
from rcp_lib.experiments.relay import PAPER_PLANT, Plant
from rcp_lib.experiments.study import run_study

PASSED_ON = "runs iterations seed noise dt samples taps columns rank balanced"
FORMATS = "png", "pdf", "svg"


def add_flags(command: argparse.ArgumentParser) -> None:
    """Give the study's command its flags."""
    add = command.add_argument
    add("--runs", type=int, metavar="N", help="noise draws (100)")
    add("--iterations", type=int, metavar="N", help="of each run (500)")
    add("--seed", type=int, metavar="N", help="of the noise (0)")
    add("--jobs", type=int, metavar="N", help="workers (every core)")
    add("--out", type=Path, default=Path("figures"), metavar="FOLDER", help="(figures)")
    add("--format", nargs="+", choices=FORMATS, default=["png"], help="of the figures (png)")
    add("--replot", type=Path, metavar="FILE", help="draw a saved study, and run nothing")
    add("--overwrite", action="store_true", help="replace a file of any kind")

    add = command.add_argument_group(
        "the plant", "num(s) / den(s) exp(-delay s), with the highest power first"
    ).add_argument
    add("--num", nargs="+", type=numbers, metavar="X", help="(0.2 1; with --den, 1)")
    add("--den", nargs="+", type=numbers, metavar="X", help="(1.5 0.6 1)")
    add("--delay", type=float, metavar="T", help="in seconds (3)")

    add = command.add_argument_group("the relay test").add_argument
    add("--noise", type=float, metavar="X", help="its standard deviation (0.1)")
    add("--dt", type=float, metavar="T", help="the sampling interval (0.5)")
    add("--samples", type=int, metavar="N", help="of each record (100)")

    add = command.add_argument_group("the problem").add_argument
    add("--taps", type=int, metavar="N", help="the delay's included (60)")
    add("--columns", type=int, metavar="N", help="of the Hankel matrix (7)")
    add("--rank", type=int, metavar="R", help="of the Hankel matrix (2)")
    add("--balanced", action="store_const", const=True, help="weigh the two constraints alike")


def numbers(text: str) -> list[float]:
    """Read one number, or several with commas or blanks between them."""
    return [float(each) for each in re.split(r"[,\s]+", text.strip("[]() "))]


def run_as_told(args: argparse.Namespace) -> Study:
    """Run the study that the flags describe, or load the one that they name."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    options = {name: given[name] for name in PASSED_ON.split() if name in given}
    if args.replot:
        idle = [f"--{name}" for name in (*options, "num", "den", "delay") if name in given]
        if idle:
            raise ValueError(f"--replot takes the setting from its file. Leave out {idle[0]}.")
        return load_study(args.replot)
    num, den = PAPER_PLANT.num, PAPER_PLANT.den
    if args.den:  # another plant does not inherit the zero of the paper's
        num, den = (1.0,), tuple(each for word in args.den for each in word)
    if args.num:
        num = tuple(each for word in args.num for each in word)
    plant = Plant(num, den, given.get("delay", PAPER_PLANT.delay))
    return run_study(**options, plant=plant, n_jobs=args.jobs)

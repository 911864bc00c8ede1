"""The toolbox's commands: rcp identify | validate | show | tune."""

import argparse
import io
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rcp_toolbox as rcp
from rcp_lib.saving import PICTURE, Target, sealed, settle, write_files
from rcp_toolbox.models.storage import MODEL, strict_json
from rcp_toolbox.models.validation import percentages
from rcp_toolbox.records.record import at_rest

READING = ("time", "dt", "u0", "y0", "time_unit", "sheet", "decimal", "separator", "encoding")
SEARCHING = ("order", "delay", "zeros", "integrating", "max_order", "max_delay")
SWITCHES = ("keep_all", "white_noise")
SUMMARY = ("order", "delay", "gain", "time_constants", "fit", "dt", "time_unit", "u0", "y0")
SISO_SUMMARY = ("integrating", "natural_frequencies", "damping", "num", "den")
MIMO_SUMMARY = ("poles", "direct", "input_name", "output_name")
SETTINGS = ("kind", "robustness", "kp", "ti", "td", "ki", "kd", "tf", "dt", "time_unit")
OUTCOME = ("overshoot", "load_iae", "warnings")


def add_commands(commands: "argparse._SubParsersAction[Any]") -> None:
    """Add the toolbox's commands to those of `rcp`."""
    reading = argparse.ArgumentParser(add_help=False)
    add = reading.add_argument_group("reading a record").add_argument
    add("--input", required=True, action="append", metavar="COL", help="a name, or a number from 1")
    add("--output", required=True, action="append", metavar="COL", help="either may be repeated")
    add("--time", action="append", metavar="COL", help="the time stamps; once, or once a signal")
    add("--dt", type=float, metavar="X", help="the sampling interval, without --time")
    level: dict[str, Any] = {"type": float, "action": "append", "metavar": "X"}
    add("--u0", **level, help="the input at which the plant rested beforehand; once, or once each")
    add("--y0", **level, help="the output at that rest")
    add("--time-unit", help="of plain numbers: s, ms, us, ns, min, h or d; converts to seconds")
    add("--sheet", help="of a workbook: a name, or a number counted from 1")
    add("--decimal", help="the decimal mark, where the file leaves it open")
    add("--separator", help="between cells, where the file leaves it open")
    add("--encoding", help="such as cp1251, where the file leaves it open")
    add("--day-first", action="store_const", const=True, help="01/02 is 1 February")
    add("--month-first", action="store_const", const=False, dest="day_first", help="or 2 January")
    add("--keep-all", action="store_true", help="also use readings that look false")
    add = reading.add_argument_group(
        "choosing a part of each record",
        "T is the time since the first sample, not a time stamp of the file. It is in the unit of "
        "the model's times. --u0 and --y0 describe the rest before the part.",
    ).add_argument
    add("--from", type=float, dest="start", metavar="T", help="leave out what comes before T")
    add("--to", type=float, dest="end", metavar="T", help="leave out what comes after T")

    writing = argparse.ArgumentParser(add_help=False)
    writing.add_argument("--overwrite", action="store_true", help="replace a file of any kind")

    showing = argparse.ArgumentParser(add_help=False, parents=[writing])
    showing.add_argument("--json", action="store_true", help="print one JSON object")
    showing.add_argument("--plot", metavar="FILE", help="draw to a .png, .pdf or .svg")

    command = commands.add_parser("identify", parents=[reading, showing], help="fit a model")
    command.set_defaults(run=identify)
    add = command.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one or more records of one plant")
    add("--order", type=int, metavar="N", help="the number of poles")
    add("--zeros", type=int, metavar="N", help="the number of zeros")
    add("--delay", type=float, metavar="X", help="the dead time")
    add("--integrating", action=argparse.BooleanOptionalAction, help="whether a pole is at zero")
    add("--max-order", type=int, metavar="N", help="where the search ends (6; 32 for several)")
    add("--max-delay", type=float, metavar="X", help="where the search ends")
    add("--white-noise", action="store_true", help="assume no disturbance: a plain fit")
    add("--lags", type=int, metavar="N", help="show N lags and a dead time too, and save those")
    add("--save", metavar="FILE", help="write the model as JSON")

    command = commands.add_parser("validate", parents=[reading, showing], help="score a model")
    command.set_defaults(run=validate)
    command.add_argument("model", type=Path, metavar="MODEL", help="written by identify --save")
    command.add_argument("files", nargs=1, type=Path, metavar="FILE", help="another record")

    command = commands.add_parser("show", parents=[showing], help="print a saved model")
    command.set_defaults(run=show)
    command.add_argument("model", type=Path, metavar="MODEL", help="written by identify --save")

    command = commands.add_parser("tune", parents=[showing], help="print PI or PID settings")
    command.set_defaults(run=tune)
    add = command.add_argument
    add("model", type=Path, metavar="MODEL", help="written by identify --save")
    add("--kind", default="PI", help="PI or PID (PI)")
    peak = "the peak sensitivity: 1.4 is cautious, and 2 is bold (1.6)"
    add("--robustness", type=float, default=1.6, metavar="MS", help=peak)


def identify(args: argparse.Namespace) -> str:
    """Run `rcp identify`: fit a model, write the files asked for, and return the text to print."""
    plot = _plot_target(args, args.files)
    used = [*args.files, plot] if plot else args.files
    save = None if args.save is None else settle(args.save, MODEL, args.overwrite, used)
    full = rcp.identify(
        _records(args), **{name: getattr(args, name) for name in SEARCHING + SWITCHES}
    )
    model = full if args.lags is None else full.simplified(args.lags)
    files = _plot(args, plot, model.plot)
    if save:
        files[save] = model._json()
    write_files(files)
    beside = "" if model is full or args.json else f"{full}\n\n"
    return beside + _summary(model, args.json)


def validate(args: argparse.Namespace) -> str:
    """Run `rcp validate`, and return a saved model's fit on a record as text."""
    plot = _plot_target(args, [args.model, *args.files])
    model, (record,) = rcp.load_model(args.model), _records(args)
    fit = model.score(record, keep_all=args.keep_all)
    write_files(_plot(args, plot, lambda: model.plot(record, keep_all=args.keep_all)))
    return json.dumps(strict_json({"fit": fit})) if args.json else f"fit {percentages(fit)}"


def show(args: argparse.Namespace) -> str:
    """Run `rcp show`, and return a saved model as text."""
    plot = _plot_target(args, [args.model])
    model = rcp.load_model(args.model)
    write_files(_plot(args, plot, model.plot))
    for doubt in model.warnings:
        warnings.warn(doubt, rcp.ModelWarning, stacklevel=1)
    return _summary(model, args.json)


def tune(args: argparse.Namespace) -> str:
    """Run `rcp tune`, and return PI or PID settings for a saved model as text."""
    plot = _plot_target(args, [args.model])
    tuning = rcp.load_model(args.model).pid(args.kind, args.robustness)
    write_files(_plot(args, plot, tuning.plot))
    if not args.json:
        return str(tuning)  # which holds the warnings
    for doubt in tuning.warnings:
        warnings.warn(doubt, rcp.ModelWarning, stacklevel=1)
    content = {name: getattr(tuning, name) for name in (*SETTINGS, *OUTCOME)}
    return json.dumps(strict_json(content | {"margins": tuning.margins._asdict()}))


def _records(args: argparse.Namespace) -> list[rcp.Record]:
    options = {name: getattr(args, name) for name in (*READING, "day_first")}
    for name, columns in (("u0", args.input), ("y0", args.output)):
        if options[name] and 1 in (len(options[name]), len(columns)):
            options[name] = options[name][-1]
    if args.time and len(args.time) != len(args.input) + len(args.output):
        options["time"] = args.time[-1]
    return [
        _part(args, path, rcp.read_record(path, args.input, args.output, **options))
        for path in args.files
    ]


def _part(args: argparse.Namespace, path: Path, record: rcp.Record) -> rcp.Record:
    try:
        part = record.between(args.start, args.end)
    except ValueError as error:
        raise ValueError(f"--from and --to do not suit {path}. {error}") from None
    return at_rest(part, record.u0, record.y0)  # the flags speak of the part, so they still hold


def _plot_target(args: argparse.Namespace, used: list[Path]) -> Target | None:
    return None if args.plot is None else settle(args.plot, PICTURE, args.overwrite, used)


def _plot(
    args: argparse.Namespace, target: Target | None, draw: Callable[[], Any]
) -> dict[Target, bytes]:
    if target is None:
        return {}
    import matplotlib

    matplotlib.use("agg")
    figure, buffer = draw(), io.BytesIO()
    try:
        figure.savefig(buffer, format=Path(args.plot).suffix[1:].lower() or "png")
    except Exception as error:  # each format has its own ways to fail, such as .pgf without TeX
        cause = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"Cannot draw {args.plot}: {cause}. Name a .png, .pdf or .svg.") from None
    return {target: sealed(buffer.getvalue())}


def _summary(model: rcp.Model | rcp.MultiModel, as_json: bool) -> str:
    if not as_json:
        return str(model)
    own = SISO_SUMMARY if isinstance(model, rcp.Model) else MIMO_SUMMARY
    names = *SUMMARY, *own, "stderr", "warnings"
    return json.dumps(strict_json({name: getattr(model, name) for name in names}))

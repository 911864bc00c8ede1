"""The command line: `rcp study`, and the toolbox's commands. `python -m rcp_lib` is the same.

All that is slow to import is imported inside `main`, where Ctrl-C is caught.
"""

import argparse
import io
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import rcp_lib as rcp
from rcp_lib.messages import collected_warnings, plain


class Parser(argparse.ArgumentParser):
    """A parser whose errors are reported like all other bad input."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse's own pattern takes -1e-1 and -1,2 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        """Raise the message as a ValueError."""
        raise ValueError(f"{message}. See {self.prog} --help.")


def parser(toolbox: bool = True) -> Parser:
    """Return the parser of every command, or without `toolbox` of the study's alone."""
    from rcp_lib.experiments import command

    name = "rcp" if Path(sys.argv[0]).stem == "rcp" else "python -m rcp_lib"
    top = Parser(prog=name, description=(rcp.__doc__ or "").partition("\n")[0])
    top.add_argument("--version", action="version", version=f"rcp_lib {rcp.__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    if toolbox:
        from rcp_toolbox.commands import add_commands

        add_commands(commands)
    study_parser = commands.add_parser("study", help="run the paper's Monte Carlo study")
    study_parser.set_defaults(run=study)
    command.add_flags(study_parser)
    return top


def study(args: argparse.Namespace) -> str:
    """Run the study or load it, write its files, and return its verdicts."""
    import matplotlib

    from rcp_lib.experiments.command import run_as_told
    from rcp_lib.report import RESULTS, check_study_folder, write_study

    matplotlib.use("agg")
    # Before the minutes of work, not after them.
    folder = check_study_folder(args.out, args.overwrite, args.format)
    done = run_as_told(args)
    source, target = args.replot and args.replot.expanduser(), folder / RESULTS
    is_there = source and target.exists() and target.samefile(source)
    written = write_study(
        done, folder, overwrite=args.overwrite, formats=args.format, results=not is_there
    )
    return f"{rcp.check_claims(done)}\n\nWrote {len(written)} files to {args.out}."


@contextmanager
def _interruptible(received: list[int]) -> Iterator[None]:
    """Raise SIGTERM as Ctrl-C is, so that workers stop and drafts are removed. Note either."""

    def interrupt(number: int, _: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    earlier = {}
    if threading.current_thread() is threading.main_thread():  # no other gets signals
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:  # as Ctrl-C is in a background job
                earlier[number] = signal.signal(number, interrupt)
    try:
        yield
    except Exception as error:
        if received:  # a library that is interrupted while it loads may raise an error of its own
            raise KeyboardInterrupt from error
        raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(plain(str(each.message)) for each in caught))


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 2 for bad input, 130 after Ctrl-C and 143 after SIGTERM."""
    if isinstance(sys.stdout, io.TextIOWrapper) and arguments is None:
        sys.stdout.reconfigure(errors="replace")  # a redirected Windows console lacks β
    words = list(sys.argv[1:] if arguments is None else arguments)
    caught: list[warnings.WarningMessage] = []
    signals: list[int] = []
    try:
        with _interruptible(signals):
            from rcp_lib.checks import enough_memory

            args = parser(toolbox=words[:1] not in (["study"], ["--version"])).parse_args(words)
            with (
                collected_warnings() as caught,
                enough_memory("Use a shorter record, or fewer runs."),
            ):
                output = args.run(args)
    except ValueError as error:
        earlier = f" Before that: {' '.join(_texts(caught))}" if caught else ""  # often the cause
        print(f"error: {plain(str(error))}{earlier}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interruption:
        notes = getattr(interruption, "__notes__", ["Earlier files are whole."])
        print(f"Interrupted. {notes[0]}", file=sys.stderr)
        return 143 if signal.SIGTERM in signals else 130
    for text in _texts(caught):
        print(f"warning: {text}", file=sys.stderr)
    print(output)
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Run each release's own tests of public names, taken from git, on today's code.

A test that today's suite or a later release holds unchanged is run only there. Any further
arguments go to pytest.
"""

import argparse
import ast
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest
from public_tests import Statement, fingerprint, is_public, read
from released_notebooks import RELEASES, ROOT, unpack

EXCEPTIONS = ROOT / ".ci" / "released_exceptions.toml"
# These test the checkout or its notebooks, and not what the library does.
OF_THE_CHECKOUT = {"book", "docs", "docstrings", "layout", "notebooks", "release"}
SETTINGS = "[pytest]\npythonpath = tests\nmarkers = slow\n"


class Excuse(NamedTuple):
    """A statement of a released test that may fail, known by a part of its text."""

    test: str  # may go on into the start of one case
    text: str  # empty for the whole test


def excuses() -> list[Excuse]:
    """Return the listed exceptions."""
    groups = tomllib.loads(EXCEPTIONS.read_text("utf-8"))["exception"]
    return [Excuse(*each) for group in groups for each in group["statements"]]


@contextmanager
def excused(test: str, log: str) -> Iterator[None]:
    """Let a statement fail in this test or case. The outcome goes in a file, for `outdated`."""
    outcome = "passed"
    try:
        yield
    except (Exception, pytest.fail.Exception):
        if f"::{test}" not in os.environ["PYTEST_CURRENT_TEST"]:
            raise
        outcome = "failed"
    with open(log, "a", encoding="utf-8") as file:
        print(outcome, file=file)


def wrap(test: Statement, excuse: Excuse, log: Path) -> None:
    """Put `excused` around the innermost statements that hold the text, or the whole body."""

    def around(body: list[ast.stmt]) -> ast.stmt:
        log.touch()
        (block,) = ast.parse(f"with excused({excuse.test!r}, {str(log)!r}): pass").body
        block.body = body
        return block

    def holds(node: ast.AST) -> bool:
        return isinstance(node, ast.stmt) and excuse.text in ast.unparse(node)

    if not excuse.text:
        test.node.body = [around(test.node.body)]
        return
    for parent in list(ast.walk(test.node)):
        body = getattr(parent, "body", None)
        for index, node in enumerate(body if isinstance(body, list) else []):
            if holds(node) and not any(holds(each) for each in ast.iter_child_nodes(node)):
                body[index] = around([node])


def prepare(root: Path, seen: set[frozenset[str]], using: str, logs: dict[Excuse, Path]) -> int:
    """Cut a release's tests down to the public ones that are not in `seen`. Return their number."""
    count = 0
    texts = {}
    for file in read(root / "tests"):
        kept = [each for each in file.statements if is_public(each)]
        for test in [each for each in kept if each.is_test]:
            words = {word for each in test.reach() for word in each.names | each.attributes}
            wanted = not using or using in words
            of_the_library = file.path.stem.removeprefix("test_") not in OF_THE_CHECKOUT
            if not (wanted and of_the_library) or fingerprint(test) in seen:
                kept.remove(test)
                continue
            seen.add(fingerprint(test))
            count += 1
            for excuse, log in logs.items():
                if excuse.test.partition("[")[0] == test.node.name:
                    wrap(test, excuse, log)
        if any(each.is_test for each in kept):
            lines = ["from released_tests import excused"]
        else:
            lines = []
            kept = [] if file.path.name.startswith("test_") else kept
        texts[file.path] = "\n".join(lines + [ast.unparse(each.node) for each in kept])
    for path, text in texts.items():
        path.write_text(text, "utf-8")
    (root / "pytest.ini").write_text(SETTINGS, "utf-8")
    return count


def outdated(logs: dict[Excuse, Path]) -> Iterator[str]:
    """Yield a sentence for each exception that is not needed. A skipped test tells nothing."""
    for (test, text), log in logs.items():
        if not log.exists():
            yield f"The exception [{test!r}, {text!r}] matches no test that is run."
        elif set(log.read_text("utf-8").split()) == {"passed"}:
            yield f"The exception [{test!r}, {text!r}] no longer fails."


def newest_first() -> list[str]:
    """Return the releases, the last one first."""
    command = ["git", "rev-list", "--no-walk", *RELEASES]
    commits = subprocess.check_output(command, cwd=ROOT, text=True).split()
    return [release for commit in commits for release in RELEASES if commit.startswith(release)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--using", default="", metavar="NAME", help="only tests that use this name")
    args, options = parser.parse_known_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PYTHONPATH=str(ROOT / ".ci"))
    command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4"]
    command += ["--dist", "loadfile", "--disable-warnings", "--tb=short", *options]
    today = read(ROOT / "tests")
    seen = {fingerprint(each) for file in today for each in file.statements if each.is_test}
    partial, good = bool(args.using or "-k" in options), True
    with tempfile.TemporaryDirectory() as folder:
        logs = {each: Path(folder, f"{index}.log") for index, each in enumerate(excuses())}
        for release in newest_first():
            root = unpack(release, Path(folder), "tests", "notebooks/data")
            count = prepare(root, seen, args.using, logs)
            print(f"{release}: {count} tests that no later suite holds unchanged", flush=True)
            if count:
                code = subprocess.run(command, cwd=root).returncode
                good &= code == 0 or (partial and code == pytest.ExitCode.NO_TESTS_COLLECTED)
        for sentence in [] if partial else outdated(logs):
            print(f"{sentence} Remove it from {EXCEPTIONS.name}.")
            good = False
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())

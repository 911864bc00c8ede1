"""Run the benchmarks. A page of docs/ asks for a table with markers: <!-- module.function -->.

The comparisons with earlier releases are only printed.
"""

import argparse
import importlib
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from rcp_lib.experiments.verdicts import markdown_table

DOCS = Path(__file__).parents[2] / "docs"
SEED = 2026
TOOLBOX_SEED = 2029  # the search's tests use cases of the common seed


class Table(NamedTuple):
    module: str
    seed: int
    page: Path | None = None


ON_PAGES = {
    name: Table(module, TOOLBOX_SEED if page.stem == "toolbox_benchmarks" else SEED, page)
    for page in sorted(DOCS.glob("*.md"))
    for module, name in re.findall(r"<!-- (\w+)\.(\w+) -->", page.read_text("utf-8"))
}
ONLY_PRINTED = {
    "same_pace": Table("beside_releases", SEED),
    "signals_by_release": Table("releases", SEED),
    "low_rank_by_release": Table("releases", SEED),
    "plain_by_release": Table("releases", TOOLBOX_SEED),
    "step_tests_by_release": Table("releases", TOOLBOX_SEED),
    "plants_by_release": Table("releases", TOOLBOX_SEED),
    "troubles_by_release": Table("releases", TOOLBOX_SEED),
    "families_by_release": Table("releases", TOOLBOX_SEED),
    "coloured_time_by_release": Table("releases", TOOLBOX_SEED),
}
TABLES = ON_PAGES | ONLY_PRINTED


def table_function(name):
    """Return the function that yields a table's heading and rows, given a seed."""
    return getattr(importlib.import_module(f"benchmarks.{TABLES[name].module}"), name)


def replace_table(page, marker, table):
    before, _, after = re.split(f"<!-- /?{marker} -->", page.read_text("utf-8"))
    page.write_text(f"{before}<!-- {marker} -->\n{table}\n<!-- /{marker} -->{after}", "utf-8")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--seed", type=int, help="by default the one that the page names")
    parser.add_argument("--print-only", action="store_true", help="leave the pages as they are")
    args = parser.parse_args(arguments)
    if unknown := [name for name in args.tables if name not in TABLES]:
        parser.error(f"no such table: {', '.join(unknown)}. --help lists them.")
    for name in args.tables or TABLES:
        module, seed, page = TABLES[name]
        rows = list(table_function(name)(seed if args.seed is None else args.seed))
        table = "Not run: its input is absent."
        if rows:
            table = markdown_table(rows[0], rows[1:]).strip()
        print(f"\n{name}\n\n{table}", flush=True)
        if page and not args.print_only:
            replace_table(page, f"{module}.{name}", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the doubts and the peers' complaints would bury the tables
    main()

"""Run the benchmarks. A page of docs/ asks for a table with markers: <!-- module.function -->."""

import argparse
import importlib
import re
import warnings
from pathlib import Path

from rcp_lib.experiments.verdicts import markdown_table

SEED = 2026
OWN_SEEDS = {"toolbox_benchmarks": 2028}  # the search's tests use cases of the common seed
TABLES = {
    name: (module, page)
    for page in sorted((Path(__file__).parents[2] / "docs").glob("*.md"))
    for module, name in re.findall(r"<!-- (\w+)\.(\w+) -->", page.read_text("utf-8"))
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
parser.add_argument("--seed", type=int, help="by default the one that the page names")
parser.add_argument("--print-only", action="store_true", help="leave the pages as they are")
args = parser.parse_args()
warnings.simplefilter("ignore")  # the doubts and the peers' complaints would bury the tables
for name in args.tables or TABLES:
    module, page = TABLES[name]
    seed = OWN_SEEDS.get(page.stem, SEED) if args.seed is None else args.seed
    rows = list(getattr(importlib.import_module(f"benchmarks.{module}"), name)(seed))
    table = markdown_table(rows[0], rows[1:]).strip() if rows else "Not run: its input is absent."
    print(f"\n{name}\n\n{table}", flush=True)
    if not args.print_only:
        marker = f"{module}.{name}"
        before, _, after = re.split(f"<!-- /?{marker} -->", page.read_text("utf-8"))
        page.write_text(f"{before}<!-- {marker} -->\n{table}\n<!-- /{marker} -->{after}", "utf-8")

"""Run each release's notebooks, taken from git, on today's code. Their output is not compared."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = sorted(ROOT.glob("tests/fixtures/release_*.json"))
RELEASES = [path.stem.removeprefix("release_") for path in FIXTURES]


def unpack(release: str, folder: Path, *parts: str) -> Path:
    """Write out these parts of a release, and return the folder that holds them."""
    command = ["git", "archive", release, *parts]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / release, filter="data")
    return folder / release


def behaves(notebook: Path) -> bool:
    """Run one notebook, print the verdict, and say whether it ran."""
    release = notebook.parents[1].name
    command = [sys.executable, ROOT / ".ci" / "execute_notebooks.py", notebook]
    done = subprocess.run(command, capture_output=True, text=True)
    good = done.returncode == 0
    verdict = "runs" if good else f"FAILS\n{done.stderr}"
    print(f"{release} {notebook.name}: {verdict}", flush=True)
    return good


def main() -> int:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as folder:
        roots = [unpack(release, Path(folder), "notebooks") for release in RELEASES]
        notebooks = [each for root in roots for each in sorted(root.glob("notebooks/*.ipynb"))]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            verdicts = list(pool.map(behaves, notebooks))
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())

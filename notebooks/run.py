"""Run the lessons, and fail if any cell raises an error.

    python notebooks/run.py                 every lesson, in full
    python notebooks/run.py 2 7 --inplace   lessons 2 and 7, storing their outputs
    python notebooks/run.py --quick         every cell of every lesson, on a quick setting

A lesson sets what makes it slow in a cell tagged "parameters". `--quick` adds a cell after that
one, which gives the same names their values in QUICK. It shows that the code runs, and no more.
"""

import argparse
import ast
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
QUICK = {
    "learner": "cb.BCF(chains=2, tune=10, draws=25, thin=1)",
    "STUDIES": "2",  # simulated, and each fitted by the library
    "TRIALS": "50",  # simulated, and analysed by hand
    "PEOPLE": "200_000",
    "DRAWS": "50",
}
# A warning names the file that it came from, which means nothing to a reader.
LOCAL_PATHS = (str(FOLDER.parent), sys.prefix, os.path.join(tempfile.gettempdir(), "ipykernel"))


def lessons():
    """Map each lesson's number to its file, in the order of the course."""
    return dict(sorted((int(path.name.split("-")[0]), path) for path in FOLDER.glob("*.ipynb")))


def quicken(notebook):
    """Follow each cell of parameters by one that overrides them."""
    for position, cell in reversed(list(enumerate(notebook.cells))):
        if "parameters" in cell.metadata.get("tags", ()):
            names = [line.targets[0].id for line in ast.parse(cell.source).body]
            source = "\n".join(f"{name} = {QUICK[name]}" for name in names)
            notebook.cells.insert(position + 1, nbformat.v4.new_code_cell(source))


def local_paths(notebook):
    """List the paths of this machine that the outputs show."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    texts = [each.get("text") or each.get("data", {}).get("text/plain", "") for each in outputs]
    return [path for path in LOCAL_PATHS if any(path in text for text in texts)]


def run(path, quick, inplace):
    """Execute one lesson in a new kernel. Return what went wrong, or None."""
    notebook = nbformat.read(path, as_version=4)
    if quick:
        quicken(notebook)
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    try:
        client.execute(cwd=FOLDER)
    except (CellExecutionError, DeadKernelError) as error:
        return str(error)
    if inplace:
        nbformat.write(notebook, path)
        if shown := local_paths(notebook):
            return f"The stored outputs show {', '.join(shown)}. Mend the cause, and run it again."
    return None


def processor_seconds():
    """Return the time that the kernels which have ended have used."""
    times = os.times()
    return times.children_user + times.children_system


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("lessons", nargs="*", help="numbers or files; by default, all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--inplace", action="store_true", help="store the outputs")
    mode.add_argument("--quick", action="store_true", help="short chains and few replications")
    arguments = parser.parse_args()

    by_number = {str(number): path for number, path in lessons().items()}
    paths = [by_number.get(name, Path(name)) for name in arguments.lessons or by_number]
    for path in paths:
        if not path.is_file():
            parser.error(f"there is no lesson {path}; give a number from 1 to {len(by_number)}")

    failures = 0
    for path in paths:
        start = processor_seconds()
        problem = run(path, arguments.quick, arguments.inplace)
        verdict = "FAILED" if problem else "ok"
        print(f"{path.name}: {verdict}, {processor_seconds() - start:.0f} s", flush=True)
        if problem:
            failures += 1
            print(problem, file=sys.stderr, flush=True)
    print(f"{len(paths) - failures} of {len(paths)} ran, in {processor_seconds():.0f} processor s")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

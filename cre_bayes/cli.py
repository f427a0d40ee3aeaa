"""The `cre-bayes` command."""

import argparse
import io
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cre_bayes as cb
from cre_bayes.data.sources.optional import optional
from cre_bayes.exceptions import Option

COLUMNS = ("propensity", "cluster", "weights", "exposure", "pseudo_outcome")
ROLES = (
    "outcome",
    "treatment",
    "covariates",
    "modifiers",
    *COLUMNS,
    "target",
    "treated",
    "subgroups",
)
READING = ("encoding", "delimiter", "decimal", "header", "sheet", "dayfirst", "missing", "text")


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may not have every letter
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {_as_flags(message)}", file=sys.stderr
            )
            _run(options)
    except (ValueError, LookupError, OSError, ImportError) as error:
        print(f"error: {_as_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _as_flags(problem: Any) -> str:
    """An error or a warning, with flags for the options that it names."""
    parts = getattr(next(iter(problem.args), None), "parts", [str(problem)])
    return "".join(_flag(part) if isinstance(part, Option) else part for part in parts)


def _flag(option: Option) -> str:
    flag = f"--{'no-' * (option.value is False)}{option.name.replace('_', '-')}"
    return flag if isinstance(option.value, bool | None) else f"{flag} {option.value!r}"


def _run(options: argparse.Namespace) -> None:
    _check_outputs(options)
    if options.command == "demo":
        data, roles = cb.datasets.load_401k(), {"outcome": "nettfa", "treatment": "e401k"}
    else:
        data, roles = _study(options)
    model = cb.CausalRuleEnsemble(
        options.learner,
        search=options.search,
        max_depth=options.max_depth,
        random_state=options.seed,
        n_jobs=options.jobs,
    )
    result = model.fit(data, **roles)  # type: ignore[arg-type]
    print(result)
    if len(diagnostics := result.diagnostics()):
        print("\nDiagnostics of the raw chains")
        print(diagnostics.to_string(float_format="{:.4g}".format))
    _write(result, options)


def _write(result: Any, options: argparse.Namespace) -> None:
    """Try every output. If one fails, the fit is kept in a file from which it can be made."""
    failed = {}
    for output in ("save", "export", "report"):
        try:
            if path := getattr(options, output):
                getattr(result, output)(path)
        except Exception as error:  # whatever it is, the fit must not be lost
            failed[output] = f"Cannot write {path}: {error}."
    if failed:
        if (kept := options.save) is None or "save" in failed:
            result.save(kept := Path(tempfile.mkdtemp(prefix="cre_bayes-")) / "result.cre")
        raise OSError(f"{' '.join(failed.values())} The fit is in {kept}, for cre_bayes.load.")


def _study(options: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    def given(names: Sequence[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(options, name)) is not None}

    roles, data = given([*ROLES, "drop_missing"]), options.file
    if options.propensity and options.propensity.replace(".", "", 1).isdecimal():
        roles["propensity"] = float(options.propensity)
    reading = given([*READING, "value_labels"])
    if reading or not data.is_dir():  # a folder of Parquet files may be larger than memory
        data = cb.read_table(data, **reading)
    return data, roles


def _check_outputs(options: argparse.Namespace) -> None:
    """Before the fit, so that a slip in a path does not lose it."""
    paths = [path for path in (options.save, options.export, options.report) if path]
    everything = [path.resolve() for path in (*paths, getattr(options, "file", None)) if path]
    for path in paths:
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
        if everything.count(path.resolve()) > 1:
            raise ValueError(
                f"{path} is named twice, so would be overwritten. Choose another name."
            )
    if options.export and options.export.suffix.lower() not in (".csv", ".tsv", ".xlsx"):
        raise ValueError("--export must name a .csv, .tsv or .xlsx file.")
    if options.export and options.export.suffix.lower() == ".xlsx":
        optional("openpyxl", "files")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cre-bayes", description=cb.__doc__)
    parser.add_argument("--version", action="version", version=cb.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse the 401(k) savings study")
    fit = commands.add_parser("fit", help="analyse a file")
    _add_study(fit)
    _add_reading(fit.add_argument_group("reading the file (all detected where it is clear)"))
    for command, seed, search in ((demo, 0, "all"), (fit, None, "split")):
        command.add_argument("--search", default=search, choices=["split", "all"])
        command.add_argument(
            "--learner", default="bcf", choices=["bcf", "bart", "aipw", "s", "t", "x"]
        )
        command.add_argument("--max-depth", type=int, default=3, help="most conditions in a rule")
        command.add_argument("--seed", type=int, default=seed)
        command.add_argument("--jobs", type=int, help="threads; by default one for each core")
        command.add_argument(
            "--report", type=Path, nargs="?", const=Path("report.html"), metavar="HTML"
        )
        command.add_argument("--save", type=Path, metavar="FILE", help="for cre_bayes.load")
        command.add_argument("--export", type=Path, metavar="TABLE", help=".csv, .tsv or .xlsx")
    return parser


def _add_study(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", type=Path, help="text, Excel, Parquet, Stata, SPSS, SAS or R")
    for name in ("outcome", "treatment"):
        fit.add_argument(f"--{name}", required=True, metavar="COLUMN")
    for name in ("covariates", "modifiers"):
        fit.add_argument(f"--{name}", nargs="+", metavar="COLUMN")
    for name in COLUMNS:
        fit.add_argument(f"--{name.replace('_', '-')}", metavar="COLUMN")
    fit.add_argument("--subgroups", nargs="+", metavar="RULE", help="such as 'age > 50'")
    fit.add_argument("--target", choices=["ate", "att", "overlap"])
    fit.add_argument("--treated", metavar="LEVEL", help="unless it is 1, True or yes")
    fit.add_argument(
        "--drop-missing", action="store_true", help="rows with no outcome or treatment"
    )


def _add_reading(group: Any) -> None:
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        group.add_argument(f"--{name}")
    group.add_argument("--header", type=int, metavar="LINE")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
    group.add_argument("--value-labels", action=argparse.BooleanOptionalAction)
    group.add_argument("--missing", nargs="+", metavar="SPELLING")
    group.add_argument("--text", nargs="+", metavar="COLUMN", help="keep as written")

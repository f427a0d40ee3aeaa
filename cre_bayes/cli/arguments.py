"""The command line's options."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cre_bayes as cb
from cre_bayes.data.columns.declaring import declared
from cre_bayes.data.columns.roles import DERIVED, Roles
from cre_bayes.io.writing import TABLE_SUFFIXES
from cre_bayes.results.result import TABLES

LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds to its list
FORMS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "COLUMN"},
    "columns": {"metavar": "COLUMN", **LIST},
    "text": {},
    "texts": LIST,
    "number": {"type": float},
    "whole": {"type": int},
    "switch": {"action": argparse.BooleanOptionalAction},
}
# The roles whose flags follow from their declarations.
FLAGGED = {
    name: role
    for name, role in declared(Roles).items()
    if role.form in FORMS and role.method != DERIVED
}


def parsed(words: Sequence[str]) -> argparse.Namespace:
    parser = parser_of_options()
    options = parser.parse_args(list(_with_values(words)))
    if getattr(options, "file", "") is None:
        if len(options.cluster or ()) < 2 or not _may_be_file(options.cluster[-1]):
            parser.error("the following arguments are required: file")
        options.file = _path(options.cluster.pop())  # as in `--cluster zip study.csv`
    return options


def _may_be_file(word: str) -> bool:
    return bool(_path(word).suffix) or _path(word).exists()


def _with_values(words: Sequence[str]) -> Iterator[str]:
    """Give a bare --drop-missing its value.

    A bare --drop-missing must not take the file that follows it for its value.
    """
    for word, following in zip(words, [*words[1:], ""], strict=False):
        bare = len(word) > 3 and "--drop-missing".startswith(word) and following != "adjust"
        yield f"{word}=rows" if bare else word


def _path(text: str) -> Path:
    return Path(text).expanduser()


def parser_of_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cre-bayes", description=cb.__doc__)
    parser.add_argument("--version", action="version", version=cb.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse the 401(k) savings study")
    fit = commands.add_parser("fit", help="analyse a file")
    policy = commands.add_parser("policy", help="choose whom to treat, from a file")
    demo.add_argument("--maximize", action=argparse.BooleanOptionalAction, default=True)
    _add_aims(policy)
    for command in (fit, policy):
        _add_study(command)
        _add_reading(command.add_argument_group("reading the file (detected where it is clear)"))
    for command, seed in ((demo, 0), (fit, None), (policy, None)):
        command.add_argument(
            "--learner", default="bcf", choices=["bcf", "bart", "aipw", "s", "t", "x"]
        )
        command.add_argument("--max-depth", type=int, default=3, help="most conditions in a rule")
        command.add_argument("--strict", action="store_true", help="run until raw chains mix")
        command.add_argument("--seed", type=int, default=seed)
        command.add_argument("--jobs", type=int, help="threads; by default one for each core")
        command.add_argument(
            "--report", type=_path, nargs="?", const=Path("report.html"), metavar="HTML"
        )
        command.add_argument("--save", type=_path, metavar="FILE", help="for cre_bayes.load")
        command.add_argument("--export", type=_path, metavar="TABLE", help=" ".join(TABLE_SUFFIXES))
    for command in (demo, fit):
        command.add_argument("--search", default="all", choices=["all", "split"])
        _add_presentation(command)
    policy.set_defaults(figure=None, tables=[], labels=None, methods=None, leave_out=[])
    return parser


def _add_presentation(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--figure", type=_path, metavar="FILE", help="the subgroups, as .pdf or .svg"
    )
    command.add_argument(
        "--tables", **LIST, default=[], metavar="NAME=FILE", help=f"of: {' '.join(TABLES)}"
    )
    command.add_argument(
        "--labels", **LIST, metavar="NAME=WORDS", help="for a column, a level or COLUMN:LEVEL"
    )
    command.add_argument("--methods", type=_path, metavar="FILE", help="the paragraph, as text")
    command.add_argument(
        "--leave-out", **LIST, default=[], choices=["shrunk", "rules"], help="of the written files"
    )


def _add_aims(policy: argparse.ArgumentParser) -> None:
    what = "in the outcome's units: a number, a column, or ARM=VALUE for each arm"
    policy.add_argument("--cost", **LIST, help=what)
    policy.add_argument("--budget", type=float, metavar="SHARE", help="the most to be treated")
    policy.add_argument(
        "--minimize", action="store_false", dest="maximize", default=None, help="as --no-maximize"
    )


def _add_study(fit: argparse.ArgumentParser) -> None:
    file = fit.add_argument("file", type=_path, help="text, Excel, Parquet, Stata, SPSS, SAS or R")
    file.required = False  # until `parsed` has looked for it after --cluster
    for name, role in FLAGGED.items():
        fit.add_argument(
            f"--{name.replace('_', '-')}",
            required=name in ("outcome", "treatment"),
            help=role.help.replace("%", "%%"),
            **FORMS["columns" if name == "cluster" else role.form],
        )
    fit.add_argument("--propensity", metavar="COLUMN", help="or a number, if it is known")
    fit.add_argument("--chances", **LIST, metavar="ARM=VALUE", help="of several arms, if known")
    fit.add_argument(
        "--drop-missing",
        choices=["rows", "adjust"],
        metavar="[adjust]",
        help="rows with no outcome or treatment; or model who lacks an outcome",
    )


def _add_reading(group: Any) -> None:
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        group.add_argument(f"--{name}")
    group.add_argument("--header", type=int, metavar="LINE")
    group.add_argument(
        "--skip", type=int, nargs="*", action="extend", metavar="LINE", help="none keeps all"
    )
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
    group.add_argument("--value-labels", action=argparse.BooleanOptionalAction)
    group.add_argument("--missing", **LIST, metavar="SPELLING")
    group.add_argument("--text", **LIST, metavar="COLUMN", help="keep as written")

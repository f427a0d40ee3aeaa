"""The command line's options."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cre_bayes as cb
from cre_bayes.designs.scales import SCALES
from cre_bayes.io.writing import TABLE_SUFFIXES
from cre_bayes.results.result import TABLES

COLUMNS = ("propensity", "cluster", "weights", "exposure", "pseudo_outcome", "event", "instrument")
LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds to its list


def with_values(words: Sequence[str]) -> Iterator[str]:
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
        command.add_argument("--search", default="all", choices=["all", "split"])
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
        _add_presentation(command)
    policy.set_defaults(figure=None, tables=[], labels=None)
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


def _add_aims(policy: argparse.ArgumentParser) -> None:
    what = "in the outcome's units: a number, a column, or ARM=VALUE for each arm"
    policy.add_argument("--cost", **LIST, help=what)
    policy.add_argument("--budget", type=float, metavar="SHARE", help="the most to be treated")
    policy.add_argument(
        "--minimize", action="store_false", dest="maximize", default=None, help="as --no-maximize"
    )


def _add_study(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", type=_path, help="text, Excel, Parquet, Stata, SPSS, SAS or R")
    for name in ("outcome", "treatment"):
        fit.add_argument(f"--{name}", required=True, metavar="COLUMN")
    for name in ("covariates", "modifiers"):
        fit.add_argument(f"--{name}", **LIST, metavar="COLUMN")
    for name in COLUMNS:
        fit.add_argument(f"--{name.replace('_', '-')}", metavar="COLUMN")
    for name in ("unit", "time"):
        fit.add_argument(f"--{name}", metavar="COLUMN", help="of a panel")
    fit.add_argument("--anticipation", type=int, metavar="PERIODS", help="before a panel's starts")
    fit.add_argument("--offered", metavar="LEVEL", help="of the instrument, unless it is plain")
    fit.add_argument("--subgroups", **LIST, metavar="RULE", help="such as sex, or 'age > 50'")
    fit.add_argument(
        "--maximize", action=argparse.BooleanOptionalAction, help="if more of the outcome is better"
    )
    fit.add_argument("--target", choices=["ate", "att", "overlap"])
    fit.add_argument("--scale", choices=list(SCALES))
    fit.add_argument("--horizon", type=float, metavar="TIME", help="for times censored by --event")
    fit.add_argument("--continuous", action="store_true", help="the treatment is a dose")
    fit.add_argument("--control", metavar="LEVEL", help="to compare several arms with")
    fit.add_argument("--chances", **LIST, metavar="ARM=VALUE", help="of several arms, if known")
    fit.add_argument("--treated", metavar="LEVEL", help="unless it is 1, True or yes")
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

"""From the command line's options to a fit, and its printout."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cre_bayes as cb
from cre_bayes._utils.exceptions import Option
from cre_bayes._utils.formatting import as_text, visible
from cre_bayes.cli import outputs
from cre_bayes.cli.arguments import FLAGGED, parsed

READING = ("encoding", "delimiter", "decimal", "header", "sheet", "dayfirst", "missing", "text")


def main(argv: Sequence[str] | None = None) -> int:
    options = parsed(sys.argv[1:] if argv is None else argv)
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
    """Write an error or a warning with flags for the options that it names."""
    parts = getattr(next(iter(problem.args), None), "parts", [str(problem)])
    return visible("".join(_flag(part) if isinstance(part, Option) else part for part in parts))


def _flag(option: Option) -> str:
    prefix = "--no-" if option.value is False else "--"
    flag = prefix + option.name.replace("_", "-")
    if isinstance(option.value, list):
        return " ".join([flag, *map(str, option.value)])
    return flag if isinstance(option.value, bool | None) else f"{flag} {option.value!r}"


def _run(options: argparse.Namespace) -> None:
    outputs.check(options)
    if options.command == "demo":
        data = cb.datasets.load_401k()
        roles = {"outcome": "nettfa", "treatment": "e401k", "maximize": options.maximize}
    else:
        data, roles = _study(options)
    learner = options.learner
    if options.strict:
        if learner not in ("bcf", "bart"):
            raise ValueError("--strict is for the learners that have chains, bcf and bart.")
        learner = (cb.BCF if learner == "bcf" else cb.CausalBART)(strict=True)
    model = cb.CausalRuleEnsemble(
        learner,
        search=getattr(options, "search", "all"),
        max_depth=options.max_depth,
        random_state=options.seed,
        n_jobs=options.jobs,
    )
    if options.command == "policy":
        cost = _by_arm(options.cost or ["0"])
        result: Any = model.fit_policy(data, cost=cost, budget=options.budget, **roles)
    elif roles.keys() & {"unit", "time"}:
        if not roles.keys() >= {"unit", "time"}:
            raise ValueError("A panel needs both --unit and --time.")
        result = model.fit_panel(data, **roles)
    else:
        result = (model.fit_arms if "control" in roles else model.fit)(data, **roles)
    print(result)
    for arm, each in result.items() if isinstance(result, Mapping) else [(None, result)]:
        if len(diagnostics := each.diagnostics()):
            whose = "" if arm is None else visible(f" for {arm}")
            print(f"\nDiagnostics of the raw chains{whose}")
            if len(diagnostics.index.unique("half")) == 1:
                diagnostics = diagnostics.droplevel("half")
            print(as_text(diagnostics.map("{:.4g}".format)))
    outputs.write(result, options)


def _study(options: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    def given(names: Sequence[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(options, name)) is not None}

    roles = given(list(FLAGGED))
    data = options.file
    roles["drop_missing"] = {None: False, "rows": True}.get(options.drop_missing, "adjust")
    if options.propensity:
        roles["propensity"] = _number_or_column(options.propensity)
    if options.chances:
        roles["propensity"] = _by_arm(options.chances)
    reading = given([*READING, "value_labels", "skip"])
    if reading or not data.is_dir():  # a folder of Parquet files may be larger than memory
        data = cb.read_table(data, **reading)
    return data, roles


def _number_or_column(text: str) -> float | str:
    return float(text) if re.fullmatch(r"-?(\d+\.?\d*|\.\d+)(e-?\d+)?", text) else text


def _by_arm(texts: list[str]) -> Any:
    """Read one number or column, or ARM=VALUE for each arm."""
    if len(texts) == 1 and "=" not in texts[0]:
        return _number_or_column(texts[0])
    if not all("=" in text for text in texts):
        raise ValueError(f"Give one value, or ARM=VALUE for each arm; got {' '.join(texts)}.")
    return {arm: _number_or_column(value) for arm, value in (text.rsplit("=", 1) for text in texts)}

"""Recognising forms in a PyTensor graph."""

from collections.abc import Iterator
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from cre_bayes.scores.bart import compat

Expression = Any
UNCHANGING = {"Identity", "ViewOp", "SpecifyShape", "TensorFromScalar"}


def kind(expression: Expression) -> str:
    """Return the name of the operation that gives it, such as "Add" or "NormalRV"."""
    op = expression.owner.op if expression.owner else None
    if hasattr(op, "axis"):  # a sum over rows has the scalar operation of an addition
        return type(op).__name__
    return type(getattr(op, "scalar_op", getattr(op, "core_op", op))).__name__


def bare(expression: Expression) -> Expression:
    """Strip an expression of the names, checks, widening casts and new axes wrapped round it."""
    while kind(expression) in UNCHANGING or _adds_axes(expression) or _widens(expression):
        expression = expression.owner.inputs[0]
    return expression


def inputs(expression: Expression, of_kind: str) -> list[Expression]:
    """Return an expression's operands, if its operation is of the given kind."""
    expression = bare(expression)
    return list(map(bare, expression.owner.inputs)) if kind(expression) == of_kind else []


def parameters(variable: Expression) -> list[Expression]:
    return [bare(each) for each in variable.owner.op.dist_params(variable.owner)]


def sources(expressions: list[Expression], variables: list[Expression]) -> set[Expression]:
    """Return those of the variables whose values enter the expressions directly."""
    found = set()
    seen = set()
    waiting = list(expressions)
    wanted = set(variables)
    while waiting:
        if (each := waiting.pop()) in wanted:
            found.add(each)
        elif each not in seen and each.owner and kind(each) not in ("Shape", "Shape_i"):
            seen.add(each)
            waiting += each.owner.inputs
    return found


def equals(expression: Expression, value: float, tolerance: float = 0.0) -> bool:
    """Say whether an expression is the given constant throughout."""
    expression = bare(expression)
    return not expression.owner and np.allclose(compat.value_of(expression), value, 0, tolerance)


def same(first: Expression, second: Expression) -> bool:
    """Say whether two expressions are the same. A constant is wrapped anew wherever it is used."""
    constants = hasattr(first, "data") and hasattr(second, "data")
    return first is second or (constants and np.array_equal(first.data, second.data))


def factors(expression: Expression) -> list[Expression]:
    own = inputs(expression, "Mul")
    return [factor for each in own for factor in factors(each)] if own else [bare(expression)]


def summands(
    expression: Expression, variables: list[Expression], factor: Expression = None
) -> Iterator[tuple[Expression, Expression]]:
    """Write it as Σ factor × term, with none of the variables in a factor. None stands for 1."""

    def times(other: Expression) -> Expression:
        return other if factor is None else factor * other

    expression = bare(expression)
    operands = expression.owner.inputs if expression.owner else []
    involved = [bool(sources([each], variables)) for each in operands]
    name = kind(expression)
    parts = [(factor, each) for each in operands]
    if name in ("Sub", "Neg"):
        parts[-1] = times(-1.0), operands[-1]
    elif name == "TrueDiv" and involved == [True, False]:
        parts = [(times(1 / operands[1]), operands[0])]
    elif name == "Mul" and sum(involved) == 1:
        others = [each for each, own in zip(operands, involved, strict=True) if not own]
        parts = [(times(reduce(mul, others)), operands[involved.index(True)])]
    elif name != "Add":
        yield factor, expression
        return
    for own, each in parts:
        yield from summands(each, variables, own)


def _adds_axes(expression: Expression) -> bool:
    if kind(expression) != "DimShuffle":
        return False
    kept = [axis for axis in expression.owner.op.new_order if axis != "x"]
    return kept == list(range(expression.owner.inputs[0].ndim))


def _widens(expression: Expression) -> bool:
    return kind(expression) == "Cast" and expression.dtype == "float64"

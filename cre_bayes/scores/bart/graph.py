"""Reading a PyMC model's graph: what backfitting can sample in it, or why it cannot."""

from dataclasses import dataclass, field
from functools import reduce
from operator import mul
from typing import Any, NoReturn

import numpy as np

from cre_bayes._utils.numerics import SOLVED
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.expressions import (
    Expression,
    equals,
    factors,
    inputs,
    kind,
    parameters,
    same,
    sources,
    summands,
)
from cre_bayes.scores.bart.likelihood import GAUSSIAN, LOGISTIC, NEGATIVE_BINOMIAL, POISSON, PROBIT
from cre_bayes.scores.bart.stack import pm

from pymc_bart.bart import BARTRV  # isort: skip


@dataclass(frozen=True)
class Coefficients:
    """Coefficients `scale * unscaled`, with standard half-normal and normal priors."""

    scale: Expression
    unscaled: Expression
    values: np.ndarray  # the design that they multiply, or each row's level


@dataclass
class Reading:
    """The outcome's predictor is `offset + Σ basis * forest`, plus the blocks' terms."""

    forests: list[Expression]
    outcome: np.ndarray
    family: int = GAUSSIAN
    censored: np.ndarray | bool = False  # by row
    is_student: bool = False  # then `size` holds the degrees of freedom
    noise: Expression = None  # a forest whose exponential multiplies the standard deviation
    # These may depend on variables that other steps sample.
    bases: list[Expression] = field(default_factory=list)
    offset: Expression = 0.0
    weight: Expression = 1.0
    size: Expression = 1.0
    # These are sampled with the forests. The slopes come first, if there are any.
    blocks: list[Coefficients] = field(default_factory=list)
    parameter: Expression = None  # the variance, or the dispersion
    prior: tuple[float, float] = (np.nan, np.nan)
    # A number that depends on the forests, as in centring; and the forest whose level takes it up.
    shift: Expression = None
    carrier: int = 0

    @property
    def every_forest(self) -> list[Expression]:
        return self.forests if self.noise is None else [*self.forests, self.noise]

    @property
    def conditions(self) -> list[Expression]:
        return [self.offset, self.weight, self.size, *self.bases]


def read_model(model: Any) -> Reading:
    forests = [rv for rv in model.free_RVs if isinstance(rv.owner.op, BARTRV)]
    observed = _likelihood_of(forests, model)
    reading = Reading(forests, compat.value_of(model.rvs_to_values[observed]).astype(float))
    for forest in forests:
        _check_forest(forest, reading.outcome, model)
    predictor, nuisance = _read_likelihood(_uncensored(observed, reading, model), reading)
    nuisance = _without_noise_forest(reading, predictor, nuisance)
    terms = list(summands(predictor, forests))
    reading.bases = [_basis(forest, terms) for forest in reading.forests]
    rest = _without_shift(reading, [pair for pair in terms if pair[1] not in forests], model)
    if sources([term for _, term in rest], forests):
        refuse("the forests must enter the likelihood whole, as a sum, each times at most a factor")
    if sources([nuisance, *([reading.size] if reading.is_student else [])], forests):
        refuse(
            "a forest sets the noise or the dispersion. Only a Normal's sigma can have one, as a "
            "factor exp(forest), beside another for the mean"
        )
    parts = [each for pair in terms for each in pair if hasattr(each, "owner")] + [nuisance]
    private = _used_once(parts, observed, model)
    if reading.is_student and hasattr(reading.size, "owner"):
        private -= sources([reading.size], model.free_RVs)
    _claim_parameter(reading, nuisance, private, model)
    for factor, term in rest:
        if not (_is_one(factor, model) and _claim_block(reading, term, private, model)):
            reading.offset = reading.offset + (term if factor is None else factor * term)
    return reading


def refuse(reason: str) -> NoReturn:
    raise ValueError(
        f"Backfit cannot sample this model exactly: {reason}. Pass step=None to use "
        "PyMC-BART's own sampler."
    )


def _likelihood_of(forests: list[Expression], model: Any) -> Expression:
    if not forests:
        refuse("it has no pymc_bart.BART variable")
    users = [rv for rv in model.basic_RVs if sources(rv.owner.inputs, forests)]
    users += [each for each in model.potentials if sources([each], forests)]
    if len(users) != 1 or users[0] not in model.observed_RVs:
        names = ", ".join(repr(each.name) for each in users) if users else "nothing"
        refuse(f"the forests must enter one fully observed variable alone, and they enter {names}")
    return users[0]


def _check_forest(forest: Expression, outcome: np.ndarray, model: Any) -> None:
    op = forest.owner.op
    name = repr(forest.name)
    if op.response != "constant":
        refuse(f"{name} has response={op.response!r}, and its leaves must be constant")
    if sources(forest.owner.inputs, model.basic_RVs):
        refuse(f"the covariates of {name} are random")
    if forest.ndim != 1 or outcome.shape != compat.value_of(op.X).shape[:1]:
        refuse(f"{name} must have one value for each observation")
    if not np.isfinite(compat.value_of(op.Y)).all():
        refuse(f"the Y of {name}, which sets the scale of its prior, is not finite")
    if not (0 < op.alpha < 1 and op.beta >= 0 and (op.split_prior > 0).all()):
        refuse(f"{name} needs 0 < alpha < 1, beta >= 0 and a positive split_prior")


def _uncensored(observed: Expression, reading: Reading, model: Any) -> Expression:
    """Mark the censored rows, and return the distribution that was censored, if any was."""
    if kind(observed) != "CensoredRV":
        return observed
    unseen, *bounds = observed.owner.inputs[:3]
    if kind(unseen) != "NormalRV" or sources(bounds, model.basic_RVs):
        refuse("only a Normal can be censored, and its bounds must be fixed")
    lower, upper = map(compat.value_of, bounds)
    if (reading.outcome <= lower).any():
        refuse("observations may be censored from above, but not from below")
    reading.censored = reading.outcome >= upper
    return unseen


def _read_likelihood(observed: Expression, reading: Reading) -> tuple[Expression, Expression]:
    """Set the family, and return the linear predictor and the other parameter."""
    name = kind(observed)
    one = pm.math.constant(1.0)
    if name == "NormalRV":
        mean, sigma = parameters(observed)
        return mean, sigma
    if name == "StudentTRV":
        reading.is_student = True
        reading.size, mean, sigma = parameters(observed)
        return mean, sigma
    if name == "NegBinomialRV":
        reading.family = NEGATIVE_BINOMIAL
        dispersion, probability = parameters(observed)
        return _log_mean(probability, dispersion, reading.forests), dispersion
    if name == "PoissonRV":
        reading.family = POISSON
        return _logarithm(parameters(observed)[0], reading.forests), one
    if name not in ("BernoulliRV", "BinomialRV"):
        refuse(
            f"{observed.name!r} is {name.removesuffix('RV')}, and the likelihood must be Normal, "
            "StudentT, Bernoulli, Binomial, Poisson or NegativeBinomial"
        )
    *trials, probability = parameters(observed)
    if (
        (clip := inputs(probability, "Clip"))
        and equals(clip[1], 0, SOLVED)
        and equals(clip[2], 1, SOLVED)
    ):
        probability = clip[0]
    if log_odds := inputs(probability, "Sigmoid"):
        reading.family = LOGISTIC
        return log_odds[0], trials[0] if trials else one
    if trials or (probit := _probit(probability)) is None:
        refuse("the probability must be a logit's inverse, or for a Bernoulli outcome a probit's")
    reading.family = PROBIT
    return probit, one


def _without_noise_forest(reading: Reading, mean: Expression, sigma: Expression) -> Expression:
    """Take a factor exp(forest) out of a normal outcome's standard deviation, if it has one."""
    if reading.family != GAUSSIAN or reading.is_student or np.any(reading.censored):
        return sigma
    in_mean = sources([mean], reading.forests)
    parts = factors(sigma)
    for i, part in enumerate(parts):
        inner = next(iter(inputs(part, "Exp")), None)
        if in_mean and inner in set(reading.forests) - in_mean:
            reading.noise = inner
            reading.forests = [forest for forest in reading.forests if forest is not inner]
            others = parts[:i] + parts[i + 1 :]
            return reduce(mul, others) if others else pm.math.constant(1.0)
    return sigma


def _probit(probability: Expression) -> Expression | None:
    """Return the argument of a probit link, written as erfc(u) / 2 or as 1 / 2 + erf(u) / 2."""
    halves = inputs(probability, "Add")
    name = "Erfc"
    sign = -1
    if len(halves) == 2 and equals(halves[0], 0.5):
        probability = halves[1]
        name = "Erf"
        sign = 1
    half, *rest = factors(probability)
    found = inputs(rest[0], name) if len(rest) == 1 and equals(half, 0.5) else []
    return sign * np.sqrt(2.0) * found[0] if found else None


def _log_mean(probability: Expression, dispersion: Expression, forests: list) -> Expression:
    """Return the log mean of a negative binomial.

    With the dispersion n, PyMC 5 holds the probability n / (mean + n), and PyMC 6 its log odds.
    """
    ratio = inputs(probability, "TrueDiv")
    log_odds = inputs(probability, "Sigmoid")
    both = inputs(ratio[1], "Add") if ratio and same(ratio[0], dispersion) else []
    if log_odds:
        both = [inner for each in inputs(log_odds[0], "Sub")[::-1] for inner in inputs(each, "Log")]
    if len(both) != 2 or not same(both[1], dispersion):
        refuse("the NegativeBinomial must be given by mu and alpha")
    return _logarithm(both[0], forests)


def _logarithm(mean: Expression, forests: list) -> Expression:
    logs = [next(iter(inputs(each, "Exp")), pm.math.log(each)) for each in factors(mean)]
    if any(kind(each) == "Log" and sources([each], forests) for each in logs):
        refuse("a count's mu must be the exponential of the forests")
    return sum(logs[1:], logs[0])


def _is_one(factor: Expression, model: Any) -> bool:
    if hasattr(factor, "owner") and sources([factor], model.basic_RVs):
        return False
    return factor is None or np.allclose(compat.value_of(factor), 1, 0, 1e-7)


def _basis(forest: Expression, terms: list[tuple]) -> Expression:
    return sum(1.0 if factor is None else factor for factor, term in terms if term is forest)


def _without_shift(reading: Reading, terms: list[tuple], model: Any) -> list[tuple]:
    """Take out the terms that centre a forest. Another's level can stand in for them."""
    forests = reading.forests
    centring = [pair for pair in terms if pair[1].ndim == 0 and sources([pair[1]], forests)]
    if not centring:
        return terms
    reading.shift = sum(term if factor is None else factor * term for factor, term in centring)
    centred = sources([reading.shift], model.basic_RVs)
    plain = [
        i for i, rv in enumerate(forests) if rv not in centred and _is_one(reading.bases[i], model)
    ]
    if not plain or not centred <= set(forests) or not all(reading.shift.type.broadcastable):
        refuse(
            "a forest does not enter row by row. One may be centred only beside another that is "
            "not, and that has no factor; otherwise leave out the centring and the intercept"
        )
    reading.carrier = plain[0]
    return [pair for pair in terms if not any(pair is each for each in centring)]


def _used_once(parts: list[Expression], observed: Expression, model: Any) -> set[Expression]:
    """List the variables that enter one part of the likelihood alone, on a known scale."""
    others = [each for rv in model.basic_RVs if rv is not observed for each in rv.owner.inputs]
    uses = [sources([part], model.free_RVs) for part in parts]
    elsewhere = sources([*others, *model.potentials], model.free_RVs)
    return {
        rv
        for rv in set(model.free_RVs) - elsewhere
        if sum(rv in each for each in uses) == 1
        and not sources(rv.owner.inputs, model.basic_RVs)
        and getattr(model.rvs_to_transforms[rv], "name", None) in (None, "log")
    }


def _claim_parameter(reading: Reading, nuisance: Expression, private: set, model: Any) -> None:
    """Decide whether this step draws the variance or the dispersion.

    An inverse-gamma variance or a log-normal dispersion is drawn here; any other is given.
    """
    if reading.family == GAUSSIAN:
        variance = next(iter(inputs(nuisance, "Sqrt")), nuisance**2)
        quotient = inputs(variance, "TrueDiv")
        found = quotient if quotient else [variance]
        wanted = "InvGammaRV"
    else:
        found = factors(nuisance)
        wanted = "LogNormalRV"
    own, *rest = found
    fixed = len(rest) < 2 and not sources(rest, model.basic_RVs)
    if kind(own) == wanted and own in private and own.ndim == 0 and fixed:
        first, second = (float(compat.value_of(each)) for each in parameters(own))
        reading.parameter = own
        reading.prior = (first, second)
        given = rest[0] if rest else 1.0
    else:
        given = nuisance**-2.0 if reading.family == GAUSSIAN else nuisance
    setattr(reading, "weight" if reading.family == GAUSSIAN else "size", given)


def _claim_block(reading: Reading, term: Expression, private: set, model: Any) -> bool:
    """Take `design @ coefficients` or `coefficients[level]`, if they form a `Coefficients`."""
    product = inputs(next(iter(inputs(term, "DimShuffle")), term), "Dot")  # it may be a column
    indexed = [*inputs(term, "AdvancedSubtensor1"), *inputs(term, "AdvancedSubtensor")]
    pair = product[::-1] if product else indexed
    given = [each for each in (*pair[1:], reading.weight) if hasattr(each, "owner")]
    if len(pair) != 2 or sources(given, model.basic_RVs):
        return False
    parts = factors(pair[0])
    if [(kind(each), each.ndim) for each in parts] != [("HalfNormalRV", 0), ("NormalRV", 1)]:
        return False
    if not private.issuperset(parts) or model.rvs_to_transforms[parts[1]] is not None:
        return False
    standard = all(equals(a, 0) and equals(b, 1) for a, b in map(parameters, parts))
    values = compat.value_of(pair[1])
    has_slopes = any(b.values.ndim == 2 for b in reading.blocks)
    fits = values.shape[:1] == reading.outcome.shape and values.ndim == (2 if product else 1)
    if not (standard and fits) or (has_slopes if product else values.min() < 0):
        return False
    reading.blocks.insert(
        0 if product else len(reading.blocks), Coefficients(parts[0], parts[1], values)
    )
    return True

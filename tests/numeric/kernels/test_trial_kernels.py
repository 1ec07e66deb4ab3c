"""Kernels that take parameters, and their scores, against plain sums in mpmath and against `System.at`."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from multiedge_derive.language.symbols import attribute, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.parameters.score import by_parameter
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.export import python_source

TERMS = 90  # enough at the fields below
SLOW = pytest.mark.slow


def poisson(n):
    return 1 / mp.factorial(n)


def shape(n, M):
    return mp.binomial(n + M - 1, n)


def family(law, formula, values, base, statistic=None, marks=()):
    """`base` and `statistic` take the count and then the values, in their order. A base of 0 is outside the support."""
    return pytest.param(law, formula, values, base, statistic, id=f"{law}, {formula}", marks=marks)


FAMILIES = [
    family("weighted:M", "t", {"M": 0.33383811562136817}, shape),
    family("weighted:M", "occupied", {"M": 2.2422386479222856}, shape, lambda n, M: n > 0),
    family("weighted:M", "t >= 7", {"M": 0.7}, shape, lambda n, M: n >= 7),
    family("weighted:M", "log(1 + t)", {"M": 1}, shape, lambda n, M: mp.log(1 + n)),
    family("s = exp(-t**p)", "t", {"p": 1}, lambda n, p: mp.exp(-(n**p)), marks=SLOW),
    family("layers:M", "t >= m", {"M": 6, "m": 2}, lambda n, M, m: mp.binomial(M, n), lambda n, M, m: n >= m),
    family("c = 1 / factorial(t)**nu", "t", {"nu": 2.0543968356441162}, lambda n, nu: poisson(n) ** nu),
    family("z = 1 / (t + a)**s", "t", {"a": 0.71234567891, "s": 2.51234567891}, lambda n, a, s: (n + a) ** -s),
    family("f = 1 / factorial(t) on m..", "t", {"m": 2}, lambda n, m: poisson(n) * (n >= m)),
    family("multi-edge", "min(t, m)", {"m": 3}, lambda n, m: poisson(n), min),
    family("multi-edge", "t**p", {"p": 0.5115273304543132}, lambda n, p: poisson(n), pow, SLOW),
    family("multi-edge", "1 - q**t", {"q": 0.4}, lambda n, q: poisson(n), lambda n, q: 1 - q**n, SLOW),
    family("weighted", "log(a + t)", {"a": 0.6}, lambda n, a: 1, lambda n, a: mp.log(a + n), SLOW),
    family("y = gamma(t + 1) / gamma(t + r + 2)", "t", {"r": 1.3}, lambda n, r: 1 / (poisson(n) * mp.gamma(n + r + 2))),
]
ARGUMENTS = ("law", "formula", "values", "base", "statistic")
FIELDS = np.array([[-0.7, -3.0], [-0.3, 9.0]])  # a row for each statistic


def open_system(law, formula, values):
    return System.of([f"x = {formula}"], law, parameters=dict.fromkeys(values))


def summed(base, statistic, fields, values):
    """ln z and the mean and variance of t."""
    own = (lambda n, *values: 0) if statistic is None else statistic
    weights = [base(n, *values) * mp.exp(fields[0] * n + fields[1] * own(n, *values)) for n in range(TERMS)]
    z = mp.fsum(weights)
    mean = mp.fdot(weights, range(TERMS)) / z
    return mp.log(z), mean, mp.fdot(weights, [(n - mean) ** 2 for n in range(TERMS)]) / z


def of_kernel(pair, *values, temperature=1.0):
    found = generate.kernel(pair, pair.free, temperature != 1)(*FIELDS[: len(pair.fields)], temperature, *values)
    return np.array(np.broadcast_arrays(found.log_z, found.mean, found.variance))


@pytest.mark.parametrize(ARGUMENTS, FAMILIES)
def test_every_route_to_a_value_gives_the_sum_of_the_terms(law, formula, values, base, statistic):
    system = open_system(law, formula, values)
    wanted = np.array([summed(base, statistic, column, values.values()) for column in FIELDS.T], float).T
    close = pytest.approx(wanted, rel=1e-11)

    assert of_kernel(system.at(values).pair) == close
    assert of_kernel(system.trial(values).pair) == close
    assert of_kernel(system.pair, *(np.full(2, values[symbol.name]) for symbol in system.pair.parameters)) == close

    put = {parameter.symbol: sp.Rational(str(values[parameter.name])) for parameter in system.parameters}
    if max(value.q for value in put.values()) <= 10:  # sympy cannot raise a number to a long fraction
        at_first = dict(zip(system.pair.fields, map(sp.Rational, FIELDS[:, 0]), strict=False))
        assert float(system.pair.log_z().subs(put).subs(at_first)) == pytest.approx(wanted[0, 0], rel=1e-13)

    module = {}
    exec(python_source(system, "directed", "grand-canonical"), module)
    exported = module["pair"]({"total": FIELDS[0], "x": 0 if statistic is None else FIELDS[1]}, parameters=values)
    assert np.array([exported[name] for name in ("log_z", "mean", "variance")]) == close


@pytest.mark.parametrize(ARGUMENTS, FAMILIES)
def test_the_score_is_the_slope_of_the_sum(law, formula, values, base, statistic):
    system = open_system(law, formula, values)
    pair = system.trial(values).pair
    for parameter in system.parameters:
        if parameter.whole:
            continue

        def log_z(value, column, name=parameter.name):
            return summed(base, statistic, column, (values | {name: value}).values())[0]

        wanted = [float(mp.diff(lambda value, c=c: log_z(value, c), values[parameter.name])) for c in FIELDS.T]
        found = generate.score(pair, pair.free, parameter.name)(*FIELDS[: len(pair.fields)])
        assert found == pytest.approx(wanted, rel=1e-10)


def test_a_tempered_trial_has_the_barrier_of_the_plain_law():
    system = open_system("g = q**t * (t + a)", "occupied", {"q": None, "a": None})
    values = {"q": 1.5, "a": 0.5}
    plain = system.at(values).pair
    assert of_kernel(system.trial(values).pair, temperature=3.0) == pytest.approx(of_kernel(plain, temperature=3.0))
    assert of_kernel(plain, temperature=3.0) != pytest.approx(of_kernel(plain))


@pytest.mark.parametrize("law", ["weighted:M", "c = 1 / factorial(t)**M", "z = 1 / (t + M)**2"])
def test_a_new_value_compiles_nothing(law, monkeypatch):
    system = System.of(["degree", "decay = t * distance**M"], law, parameters={"M": None})

    def use(value):
        trial = system.trial({"M": value})
        of_kernel(trial.pair)
        generate.score(trial.pair, trial.pair.free, "M")(*FIELDS)
        generate.evaluate(log_base(trial.law.base), {t: np.arange(3.0)})
        return generate.evaluate(trial.constraints[-1].terms[0].coefficient, {attribute("distance"): 2.0})

    use(0.8)
    monkeypatch.setattr(sp, "lambdify", None)
    assert use(1.7) == pytest.approx(2**1.7)


@pytest.mark.parametrize("M", [1e-4, 1.0, 1e4, 1e11])
@pytest.mark.parametrize("mean", [1e-12, 0.01, 30.0])
def test_a_hurdle_keeps_its_digits_at_any_shape(M, mean):
    trial = System.of(["degree"], "weighted:M").trial({"M": M})
    pair, counts = trial.pair, np.array([1.0, 5.0, 700.0])
    fields = np.array([-np.log1p(M / mean)]), np.array([2.0])

    def log_z(h, M):
        return mp.log1p(mp.exp(2) * mp.expm1(-M * mp.log1p(-mp.exp(h))))

    with mp.workdps(80):
        point = mp.mpf(fields[0][0]), mp.mpf(repr(M))
        wanted = [float(mp.diff(log_z, point, orders)) for orders in [(0, 0), (1, 0), (2, 0), (0, 1)]]
        logs = [float(mp.log(shape(n, point[1]))) for n in counts]
        slopes = [float(mp.psi(0, n + point[1]) - mp.psi(0, point[1])) for n in counts]

    found = generate.kernel(pair, pair.free)(*fields, 1.0)
    score = generate.score(pair, pair.free, "M")(*fields)
    assert np.ravel([found.log_z, found.mean, found.variance, score]) == pytest.approx(wanted, rel=1e-11, abs=0)
    assert generate.evaluate(log_base(trial.law.base), {t: counts}) == pytest.approx(logs, rel=1e-12, abs=1e-12)
    slope = by_parameter(log_base(trial.law.base), "M")
    assert generate.evaluate(slope, {t: counts}) == pytest.approx(slopes, rel=1e-12, abs=0)


def test_a_parameter_may_differ_by_pair():
    system = System.of(["degree"], "layers:M")
    seats = np.array([40, 3])
    each = [of_kernel(system.at({"M": own}).pair)[:, place] for place, own in enumerate(seats)]
    assert of_kernel(system.pair, seats) == pytest.approx(np.transpose(each), rel=1e-12)


@pytest.mark.parametrize("p", [0.0, 1.0, 0.4])
def test_the_slope_of_a_coefficient_survives_special_values(p):
    trial = System.of(["x = t * (distance < 5) * (distance**p + exp(p * distance))"], parameters={"p": 1}).trial(
        {"p": p}
    )
    slope = by_parameter(trial.constraints[1].terms[0].coefficient, "p")
    found = generate.evaluate(slope, {attribute("distance"): np.array([0.0, 2.0, 7.0])})
    assert found == pytest.approx([0, 2**p * np.log(2) + 2 * np.exp(2 * p), 0])


def test_an_exported_module_refuses_what_its_formulas_do_not_hold_for():
    module = {}
    exec(python_source(open_system("layers:M", "t >= m", ["m"]), "directed", "grand-canonical"), module)
    for values, says in [({"M": 3, "m": 5}, "need M >= m"), ({"M": 3.5, "m": 2}, "M must be a whole")]:
        with pytest.raises(ValueError, match=says):
            module["pair"]({"total": 0.0, "x": 0.0}, parameters=values)


def test_an_exported_sum_that_diverges_has_no_value():
    module = {}
    exec(python_source(open_system("z = 1 / (t + a)", "t", ["a"]), "directed", "grand-canonical"), module)
    log_z, *_ = module["moments"]([0.1, -1.0], parameters={"a": 1})
    assert np.isnan(log_z[0]) and log_z[1] == pytest.approx(np.log(-np.e * np.log1p(-1 / np.e)))

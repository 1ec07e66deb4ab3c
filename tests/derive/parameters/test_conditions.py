"""What is derived of a parameter, what is refused, and that a value gives the model that its number would."""

import math
from itertools import product

import pytest
import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import Constraint, declare
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import as_count
from multiedge_derive.language.symbols import indicator, t
from multiedge_derive.laws.law import Law, field_limit, generating_function, law_of, rate
from multiedge_derive.system import System


def declared(names, law="multi-edge", formula="t", **options):
    return System.of([f"x = {formula}"], law, parameters=dict.fromkeys(names.split()), **options)


@pytest.mark.parametrize(
    ("names", "law", "formula", "conditions", "proved"),
    [
        ("", "weighted:M", "t", ["M > 0"], True),
        ("", "layers:M", "occupied", ["M >= 1"], True),
        ("nu", "c = 1 / factorial(t)**nu", "t", ["nu > 0"], True),
        ("nu", "c = factorial(t)**(nu - 2)", "t", ["nu < 2"], True),
        ("nu", "c = 1 / factorial(t)**nu on 0..9", "t", [], True),
        ("a s", "z = 1 / (t + a)**s on 1..inf", "t", ["a > -1"], True),
        ("a", "line = 1 + a*t", "t", ["a >= 0"], True),
        ("a", "line = 1 + a*t on 0..4", "t", ["a > -0.25"], True),
        ("a", "g = (1 + a*t)**(t - 1) / factorial(t)", "t", ["a > 0", "a >= 0"], True),
        ("a", "bowl = 1 + a*t + t**2", "t", [], False),
        ("r", "yule = gamma(t) / gamma(t + r + 1) on 1..", "t", ["r > -2"], True),
        (
            "a b M",
            "b = binomial(M, t) * gamma(t + a) * gamma(M - t + b) on 0..M",
            "t",
            ["M >= 1", "a > 0", "b > 0"],
            True,
        ),
        ("a b", "sum = gamma(t + a - b) / factorial(t)", "t", ["a > b"], True),
        ("m", "multi-edge", "t >= m", ["m >= 1", "m >= 0"], True),
        ("p", "multi-edge", "t * distance**p", [], True),
        ("p", "multi-edge", "t * distance**sqrt(1 - p**2)", ["p > -1", "p < 1"], True),
        ("p", "weighted", "t**p", ["p > 0"], False),
    ],
)
def test_the_conditions_are_those_that_a_person_would_state(names, law, formula, conditions, proved):
    system = declared(names, law, formula)
    assert ([write(condition.relation) for condition in system.conditions], system.proved) == (conditions, proved)
    starts = {parameter.name: parameter.start for parameter in system.parameters}
    assert system.at(starts).parameters == ()


def test_a_parameter_knows_its_range_its_places_and_whether_it_has_a_slope():
    lines = ["decay = t * exp(-distance / scale)", "near = t * (distance < reach)", "heavy = t >= m"]
    starts = {"scale": -3, "reach": 5, "m": None, "b": None}
    system = System.of(lines, "weighted:M", prior="target.mass**b", parameters=starts)
    found = {own.name: (own.low, own.high, set(own.places), bool(own.must_be_held)) for own in system.parameters}
    assert found == {
        "M": (0, math.inf, {"base"}, False),
        "scale": (-math.inf, 0, {"coefficient"}, False),
        "reach": (-math.inf, math.inf, {"coefficient"}, True),
        "m": (0, math.inf, {"threshold"}, True),
        "b": (-math.inf, math.inf, {"prior"}, False),
    }


@pytest.mark.parametrize(
    ("names", "law", "formula", "values", "plain_law", "plain_formula"),
    [
        ("", "weighted:M", "t", {"M": 0.5}, "weighted:0.5", "t"),
        ("m", "layers:M", "t >= m", {"M": 3, "m": 1.0}, "layers:3", "t >= 1"),
        ("nu", "c = 1 / factorial(t)**nu", "t", {"nu": 1}, "c = 1 / factorial(t)", "t"),
        ("p", "weighted", "t * (distance / 24)**p", {"p": -0.51152733}, "weighted", "t * (distance / 24)**-0.51152733"),
        ("lambda", "weighted", "t * distance**lambda", {"lambda": 2}, "weighted", "t * distance**2"),
        ("q", "layers:4", "(1 - q**t) / (1 - q)", {"q": 2}, "layers:4", "2**t - 1"),
        ("gamma", "g = gamma(t + gamma) on 0..40", "t", {"gamma": 0.5}, "g = gamma(t + 0.5) on 0..40", "t"),
    ],
)
def test_a_value_gives_the_model_that_is_declared_with_it(names, law, formula, values, plain_law, plain_formula):
    system = declared(names, law, formula)
    plain = system.at(values)
    assert plain == declared("", plain_law, plain_formula)
    assert plain == System.of(map(str, plain.constraints), str(plain.law))


def test_some_parameters_can_be_held_and_the_rest_left_open():
    system = declared("m p", "weighted:M", "(t >= m) * distance**p")
    assert system.at({"m": 3}) == declared("p", "weighted:M", "(t >= 3) * distance**p")
    assert system == System.of(map(str, system.constraints), str(system.law), parameters={"m": None, "p": None})


def test_objects_take_the_parameters_that_the_model_declares():
    m, nu = sp.symbols("m nu")
    objects = [Constraint("x", indicator(t >= m))], Law("c", 1 / sp.factorial(t) ** nu, (0, "top"))
    system = System.of(*objects, parameters=dict.fromkeys(["m", "nu", "top"]))
    assert system == declared("m nu top", "c = 1 / factorial(t)**nu on 0..top", "t >= m")
    with pytest.raises(DeclarationError, match="--parameter m"):
        declare(objects[0][0])


def test_sums_are_derived_in_symbols():
    shape, layers = (System.of([], law) for law in ("weighted:M", "layers:M"))
    assert generating_function(shape.law) == (1 - rate) ** -shape.parameters[0].symbol
    assert generating_function(layers.law) == (1 + rate) ** layers.parameters[0].symbol
    tilted = declared("q nu", "g = q**t * (factorial(2*t) / factorial(t)**2)**nu")
    q, nu = (parameter.symbol for parameter in tilted.parameters)
    assert field_limit(tilted.law).subs({q: 3, nu: 2}).evalf() == pytest.approx(-math.log(3 * 4**2))
    borel = declared("a", "g = (1 + a*t)**(t - 1) / factorial(t)")
    assert field_limit(borel.law).subs(borel.parameters[0].symbol, 3).evalf() == pytest.approx(-math.log(3) - 1)
    assert declared("M", "g = gamma(t + M) / gamma(M) / factorial(t)").law.base == shape.law.base


@pytest.mark.parametrize("formula", ["(t >= m) * (t >= 3)", "min(t, m) + (t == n)", "abs(t - m) * (t < n + 1)"])
@pytest.mark.parametrize("support", ["0..M", "n..M"])
def test_runs_in_symbols_hold_wherever_their_conditions_do(formula, support):
    names = [name for name in "mnM" if name in formula.replace("min", "") + support]
    system = declared(" ".join(names), f"flat = 1 on {support}", formula)
    symbols = [parameter.symbol for parameter in system.parameters]
    points = [dict(zip(symbols, map(sp.S, values), strict=True)) for values in product(range(6), repeat=len(names))]
    allowed = [point for point in points if all(condition.holds(point) for condition in system.conditions)]
    assert 0 < len(allowed) < len(points)
    for point in allowed:

        def counts(low, high, point=point):
            return range(as_count(sp.S(low).xreplace(point)), as_count(sp.S(high).xreplace(point)) + 1)

        runs = [(count, run.formulas) for run in system.pair.segments for count in counts(run.low, run.high)]
        assert [count for count, _ in runs] == list(counts(*system.law.support))
        for count, formulas in runs:
            values = {**point, t: sp.S(count)}
            assert sp.Tuple(*formulas).xreplace(values) == sp.Tuple(*system.statistics).xreplace(values)


@pytest.mark.parametrize(
    ("parameters", "law", "formula", "says"),
    [
        ({"p": 1}, "multi-edge", "t", "neither the law nor a declaration"),
        ({"t": 1}, "multi-edge", "t", "meaning of its own"),
        ({"source": 1}, "multi-edge", "t", "meaning of its own"),
        ({"log": 1}, "multi-edge", "t * distance**log", "meaning of its own"),
        ({"a b": 1}, "multi-edge", "t", "a name has"),
        ({"x": 1}, "multi-edge", "t * distance**x", "name of a constraint"),
        ({"p": "1"}, "multi-edge", "t * distance**p", "finite number"),
        ({"p": math.nan}, "multi-edge", "t * distance**p", "finite number"),
        ({}, "c = 1 / factorial(t)**nu", "t", "--parameter nu"),
        ({}, "multi-edge", "t >= m", "--parameter m"),
        ({"M": -1}, "weighted:M", "t", "needs M > 0"),
        ({"a": 0}, "line = 1 + a*t", "t", "Start inside that range"),
        ({"M": 2.5}, "layers:M", "t", "whole number"),
        ({"m": None}, "multi-edge", "t >= m / 2", "whole multiples"),
        ({"p": None}, "multi-edge", "t per p", "cannot group"),
        ({"p": None}, "multi-edge", "t + p", "does not depend on the count"),
        ({"M": None}, "b = binomial(M, t)", "t", "its base is 0"),
        ({"q": None}, "g = q**t * factorial(t)", "t", "grows too fast"),
        ({"a": None}, "g = gamma(a) * gamma(-a)", "t", "No values"),
        ({}, "weighted:M", "log(t)", "no finite value at t = 0"),
    ],
)
def test_what_cannot_be_declared_gets_its_reason(parameters, law, formula, says):
    with pytest.raises(DeclarationError, match=says):
        System.of([f"x = {formula}"], law, parameters=parameters)


def test_what_is_not_proved_for_the_range_is_checked_at_each_value():
    system = declared("a", "bowl = 1 + a*t + t**2")
    for put in (system.at, system.trial):
        assert put({"a": -1.5}).law.base.subs(t, 1).evalf() == pytest.approx(0.5)
        with pytest.raises(DeclarationError, match=r"With a = -2\.25: .*at t = 1"):
            put({"a": -2.25})
    with pytest.raises(DeclarationError, match="no parameter 'b'"):
        system.at({"b": 1})
    with pytest.raises(DeclarationError, match="needs M > 0"):
        System.of([], "weighted:M").trial({"M": 0})


def test_a_long_decimal_in_an_exponent_stays_exact():
    law = law_of("c = 1 / factorial(t)**2.0543968356441162")
    wanted = sp.exp(-sp.Float("2.0543968356441162", 50) * sp.log(24))
    assert abs(law.base.subs(t, 4).evalf(40) / wanted.evalf(40) - 1) < 1e-38

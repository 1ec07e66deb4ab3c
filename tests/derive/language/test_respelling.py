"""Equal laws and equal terms are one model, however they are written."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from theory_cases import network

import multiedge as me
from multiedge_derive.language.declarations import declare
from multiedge_derive.language.parser import parse
from multiedge_derive.laws.law import law_of

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

t = me.t
LAWS = {
    "multi-edge": [
        "1 / gamma(t + 1)",
        "exp(-loggamma(t + 1))",
        "1 / rf(1, t)",
        "(t + 1) / gamma(t + 2)",
        "binomial(2*t, t) * factorial(t) / factorial(2*t)",
        "4**t * gamma(t + 0.5) / gamma(0.5) / factorial(2*t)",
    ],
    "weighted": ["2**t * 0.5**t", "gamma(t + 1) / factorial(t)", "(t + 1)**2 - t**2 - 2*t"],
    "weighted:3": [
        "rf(3, t) / factorial(t)",
        "t**2/2 + 3*t/2 + 1",
        "binomial(t + 2, 2)",
        "(-1)**t * binomial(-3, t)",
        "gamma(t + 3) / gamma(t + 1) / 2",
    ],
    "layers:6": [
        "720 / factorial(t) / factorial(6 - t) on 0..6",
        "ff(6, t) / gamma(t + 1) on 0..6",
        "binomial(6, 6 - t) on 0..6",
    ],
    "binary": ["1 / factorial(t) on 0..1", "binomial(1, t) on 0..1", "1 + t - t**2 on 0..1"],
    "a = binomial(t - 0.7, t)": ["gamma(t + 0.3) / gamma(0.3) / factorial(t)", "rf(0.3, t) / rf(1, t)"],
    "a = 1 / factorial(t)**2": ["1 / factorial(t) / gamma(t + 1)", "exp(-2 * loggamma(t + 1))"],
    "a = 1 / factorial(t) on 0..6": ["1 / gamma(t + 1) on 0..6", "binomial(6, t) / ff(6, t) on 0..6"],
}
TERMS = {
    "t": ["t*(t + 1) - t**2", "t * (t > 0)", "factorial(t + 1) / factorial(t) - 1", "min(t, 3) + max(t - 3, 0)"],
    "occupied": ["t > 0", "t >= 1", "min(t, 1)", "t != 0", "1 - (t == 0)", "t - max(t - 1, 0)", "1 - 0**t"],
    "t >= 3": ["t > 2", "t > 2.5", "1 - (t < 3)", "min(t, 3) - min(t, 2)"],
    "max(t - 2, 0)": ["(t - 2) * (t > 2)", "t - min(t, 2)", "(abs(t - 2) + t - 2) / 2"],
    "log(1 + t)": ["log(2 + 2*t) - log(2)", "log((1 + t)**2) / 2", "loggamma(t + 2) - loggamma(t + 1)"],
    "t / (1 + t)": ["1 - 1 / (1 + t)", "(t**2 + t) / (1 + t)**2"],
}


def each_spelling(table):
    return [(plain, other) for plain, others in table.items() for other in others]


def assert_same_fit(fit, other):
    assert other.matrix().to_numpy() == pytest.approx(fit.matrix().to_numpy(), rel=1e-6, nan_ok=True)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-9)
    assert other.entropy == pytest.approx(fit.entropy, rel=1e-9)
    assert other.binary_entropy == pytest.approx(fit.binary_entropy, rel=1e-6)
    assert other.n_parameters == fit.n_parameters
    assert other.multipliers["c"] == pytest.approx(fit.multipliers["c"], rel=1e-5)
    errors, other_errors = (np.array(list(each.standard_errors().values()), float) for each in (fit, other))
    assert other_errors == pytest.approx(errors, rel=1e-5, nan_ok=True)  # NaN: not identified


@pytest.mark.parametrize(("plain", "other"), each_spelling(LAWS))
def test_equal_bases_get_one_spelling(plain, other):
    law, respelt = law_of(plain), law_of(f"b = {other}")
    assert (respelt.base, respelt.support) == (law.base, law.support)
    declared = parse(other.partition(" on ")[0])
    for count in range(min(7, (law.support[1] or 6) + 1)):
        assert float(respelt.base.subs(t, count)) == pytest.approx(float(declared.subs(t, count)), rel=1e-13)


@pytest.mark.parametrize(("plain", "other"), each_spelling(TERMS))
def test_equal_terms_get_one_spelling(plain, other):
    assert declare(f"c = ({other}) * distance").terms == declare(f"c = ({plain}) * distance").terms


@pytest.mark.parametrize(
    ("base", "plain"),
    [(sp.exp(-sp.loggamma(t + 1)), "multi-edge"), (sp.rf(3, t) / sp.ff(t, t), "weighted:3")],
)
def test_sympy_functions_are_spellings_too(base, plain):
    assert me.Law("b", base).base == law_of(plain).base


SWITCHES = ["t", "occupied", "(t == 0)", "(t == 2)", "(t != 3)", "(t < 4)", "(t >= 11)", "min(t, 12)", "abs(t - 3)"]
PARTS = st.tuples(st.integers(-2, 2), st.sampled_from(SWITCHES), st.sampled_from(["1", "t", *SWITCHES]))


@given(st.lists(PARTS, min_size=1, max_size=3))
def test_the_plain_spelling_has_the_declared_values(parts):
    formula = " + ".join(f"{number} * {first} * {second}" for number, first, second in parts)
    declared = [parse(formula).subs(t, count) for count in range(25)]
    if not any(declared):
        with pytest.raises(me.DeclarationError, match="always zero"):
            declare(f"c = {formula}")
        return
    plain = sum(term.statistic * term.coefficient for term in declare(f"c = {formula}").terms)
    assert [plain.subs(t, count) for count in range(25)] == declared


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.generate])
@given(st.sampled_from(each_spelling(LAWS)), st.sampled_from(each_spelling(TERMS)), st.integers(0, 5))
def test_respelling_changes_no_result(laws, terms, seed):
    (law, other_law), (term, other_term) = laws, terms
    data = network(7, seed=seed, scale=2, most=law_of(law).support[1])
    fit = me.Model("out_strength", f"c = ({term}) * distance", law=law).fit(data)
    other = me.Model("out_strength", f"c = distance * ({other_term})", law=f"b = {other_law}").fit(data)
    assert_same_fit(fit, other)


@pytest.mark.parametrize(
    ("law", "term", "other"),
    [
        ("layers:6", "t * (t - 1) / 2", "binomial(t, 2)"),
        ("layers:6", "t", "min(t, 9)"),
        ("binary", "t", "t**2"),
        ("binary", "t", "log(1 + t) / log(2)"),
    ],
)
def test_terms_that_keep_their_spellings_still_fit_alike(law, term, other):
    data = network(7, most=law_of(law).support[1])
    assert_same_fit(*(me.Model(f"c = {formula} * distance", law=law).fit(data) for formula in (term, other)))


@pytest.mark.parametrize(("law", "base"), [("multi-edge", "1 / gamma(t + 1)"), ("weighted", "1")])
def test_factors_of_a_base_move_only_the_entropy_and_the_multiplier_of_the_total(law, base):
    data = network(6)
    plain = me.Model("edges", law=law).fit(data)
    model = me.Model("edges", law=f"b = 3 * 2**t * {base}")
    scaled = model.fit(data)
    events = np.nansum(plain.matrix().to_numpy())
    assert model.derive().law_name == me.Model("edges", law=law).derive().law_name
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood, rel=1e-10)
    assert scaled.entropy == pytest.approx(plain.entropy + 30 * math.log(3) + events * math.log(2), rel=1e-9)
    assert scaled.multipliers["total"] == pytest.approx(plain.multipliers["total"] - math.log(2))
    assert scaled.multipliers["edges"] == pytest.approx(plain.multipliers["edges"])


def test_a_name_makes_no_law_and_no_constraint():
    data = network(6)
    misnamed = me.Model("degree = t per node", law="multi-edge = 1").fit(data)
    honest = me.Model("strength", law="weighted").fit(data)
    assert (misnamed.entropy, misnamed.log_likelihood) == pytest.approx((honest.entropy, honest.log_likelihood))


def test_a_respelt_multi_edge_law_has_a_canonical_ensemble():
    data = network(6)
    fits = [me.Model("strength", law=law, ensemble="canonical").fit(data) for law in ("multi-edge", "b = 1 / rf(1, t)")]
    assert fits[1].entropy == pytest.approx(fits[0].entropy)


@pytest.mark.parametrize("n_terms", [61, 100])
def test_a_flat_sum_is_not_nested(n_terms):
    (term,) = declare("c = " + " + ".join(f"t * x{k}" for k in range(n_terms))).terms
    assert len(term.coefficient.args) == n_terms


def test_a_sum_beyond_the_stated_limit_is_refused():
    with pytest.raises(me.DeclarationError, match=r"101 terms.*limit is 100"):
        declare("c = " + " + ".join(f"t * x{k}" for k in range(101)))

"""A theory in symbols is that of each value, and its page says what the parameters need and how they are found."""

import pytest
import sympy as sp

import multiedge as me
from multiedge.display.theory import Theory
from multiedge_derive.system import System

FAMILIES = [
    (["edges"], "weighted:M", {"M": 2.5}),
    (["edges"], "layers:M", {"M": 7}),
    ([], "cmp = 1 / factorial(t)**nu", {"nu": 1.5}),
    (["strong = t >= m"], "multi-edge", {"m": 2}),
    ([], "zeta = 1 / t**s on 1..", {"s": 2.5}),
    pytest.param([], "a = (t + a)**(t - 1) / factorial(t)", {"a": 1.5}, marks=pytest.mark.slow),
    ([], "a = binomial(n, t) * gamma(t + alpha) * gamma(n - t + beta) on 0..n", {"n": 6, "alpha": 1.5, "beta": 2.5}),
    (["decay = t * distance**p"], "multi-edge", {"p": 0.5}),
]
MULTIPLIERS = (sp.Rational(-3, 2), sp.Rational(1, 3))


def theory_of(declarations, law="multi-edge", parameters=(), **options):
    return Theory(System.of(declarations, law, parameters=dict.fromkeys(parameters)), **options)


def evaluated(theory, expression, values=None):
    numbers = dict(zip(theory.multipliers.values(), MULTIPLIERS, strict=False))
    numbers |= dict.fromkeys(theory.data.values(), 2)
    numbers |= {theory.parameters[name]: sp.Rational(str(value)) for name, value in (values or {}).items()}
    first_terms = {sp.oo: 60}
    return float(expression.subs(numbers).xreplace(first_terms).doit().evalf(20))


@pytest.mark.parametrize(("declarations", "law", "values"), FAMILIES)
def test_formulas_in_symbols_are_those_of_the_plain_model_and_scores_are_their_slopes(declarations, law, values):
    system = System.of(declarations, law, parameters=dict.fromkeys(values))
    general, plain = Theory(system), Theory(system.at(values))
    assert set(general.parameters) == set(values)
    for name in ("mean", "variance"):
        wanted = pytest.approx(evaluated(plain, getattr(plain, name)), rel=1e-10)
        assert evaluated(general, getattr(general, name), values) == wanted
        assert evaluated(general, getattr(general.unfolded, name), values) == wanted

    assert set(general.scores) == {name for name, value in values.items() if isinstance(value, float)}
    log_chance = sp.log(general.probability.subs(me.t, 3))
    for name, score in general.scores.items():
        below, above = (evaluated(general, log_chance, values | {name: values[name] + step}) for step in (-1e-4, 1e-4))
        assert evaluated(general, score.subs(me.t, 3), values) == pytest.approx((above - below) / 2e-4, rel=1e-6)


def test_the_page_of_weighted_m():
    theory = theory_of(["strength"], "weighted:M")
    page = " ".join(str(theory).split())
    for text in (
        "M > 0",
        "= (1 - μᵢⱼ)^(-M)",
        "∂ ln P / ∂M = Σᵢⱼ[i ≠ j] (ψ(M + tᵢⱼ) - ψ(M) - ∂ ln zᵢⱼ / ∂M) = 0",
        "∂ ln zᵢⱼ / ∂M = -ln(1 - μᵢⱼ)",
        "(1 - x / M)^(-M) → exp(x)",
        "At M = 1 the base gives a geometric law",
    ):
        assert text in page
    poisson, logarithmic = theory.limits["Poisson limit of M"], theory.limits["logarithmic limit of M"]
    (mu,) = poisson.value.free_symbols
    assert (poisson.value, logarithmic.value) == (sp.exp(mu), -sp.log(1 - mu))
    assert poisson.variable == theory.parameters["M"]


def test_conditions_that_others_imply_are_left_out():
    theory = theory_of([], FAMILIES[6][1], ["n", "alpha", "beta"])
    assert sorted(map(str, theory.conditions)) == ["alpha > 0", "beta > 0", "n >= 1"]


def test_a_whole_parameter_has_no_likelihood_equation():
    page = str(theory_of([], "layers:M"))
    assert "must hold" in page
    assert "Likelihood" not in page


def test_a_greek_name_is_a_letter_in_every_format_and_no_multiplier_takes_it():
    theory = theory_of(["strength", "degree", "decay = t * distance**beta"], "c = 1 / factorial(t)**nu", ["beta", "nu"])
    assert "distanceᵢⱼ^β" in str(theory)
    assert r"\mathrm{distance}_{ij}^{\beta }" in theory.render("latex")
    assert r"\mathrm{distance}_{ij}^{\beta }" in theory.render("markdown")
    assert "<mi>β</mi>" in theory.render("html")
    assert not {str(symbol).partition("[")[0] for symbol in theory.multipliers.values()} & {"beta", "nu"}


def test_no_letter_has_two_meanings():
    assert "M" not in map(str, theory_of([], "weighted:M", kind="bipartite").sizes)
    rates = str(theory_of(["edges"], "a = binomial(t + a - 1, t)", ["a"]))
    assert "aᵢⱼ" not in rates
    assert "T̃" in str(theory_of(["c = t * distance**T"], parameters=["T"]))
    assert "\u0303" not in str(theory_of(["degree", "c = t * distance**p"], parameters=["p"]))  # p̂ is no clash


def test_a_name_that_latex_has_no_letter_for_is_a_word():
    latex = theory_of(["c = t * distance**Alpha * (distance + half_way)"], parameters=["Alpha", "half_way"]).render(
        "latex"
    )
    assert r"\mathrm{Alpha}" in latex
    assert r"\mathrm{half\_way}" in latex

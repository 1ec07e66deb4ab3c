"""The symbolic equations, with numbers substituted, against sums written out by hand."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from theory_cases import expanded, network

import multiedge as me
from multiedge import occupied, t

BASES = {
    "multi-edge": lambda n: 1 / mp.factorial(n),
    "weighted": lambda n: 1,
    "weighted:3": lambda n: mp.binomial(n + 2, n),
    "layers:5": lambda n: mp.binomial(5, n),
    "binary": lambda n: int(n <= 1),
    "thin = 1 / factorial(t)**2": lambda n: 1 / mp.factorial(n) ** 2,
    "cut = 1 / factorial(t) on 1..9": lambda n: (1 <= n <= 9) / mp.factorial(n),
}
STATISTICS = {
    "2 * t": lambda n: 2 * n,
    "occupied": lambda n: int(n > 0),
    "(t >= 3)": lambda n: int(n >= 3),
    "min(t, 2)": lambda n: min(n, 2),
    "log(1 + t)": lambda n: mp.log(1 + n),
}


def close(expression, wanted, rel=1e-12):
    return float(sp.N(expression, 20)) == pytest.approx(float(wanted), rel=rel, abs=1e-15)


def finite(expression):
    """Endless sums cut where their terms are negligible, since sympy's own evalf of them is slow."""
    return expression.replace(
        lambda e: isinstance(e, sp.Sum), lambda e: sp.Add(*(e.function.subs(t, n) for n in _counts(*e.limits[0][1:])))
    )


def _counts(low, high):
    return range(low, min(high, 45) + 1)


CURVED = [("weighted", "log(1 + t)"), ("layers:5", "log(1 + t)")]


@pytest.mark.parametrize(("law", "statistic"), [*itertools.product(BASES, list(STATISTICS)[:-1]), *CURVED])
def test_a_pairs_moments_match_direct_sums(law, statistic):
    theory, f = me.Model(f"x = {statistic}", law=law).derive(), STATISTICS[statistic]
    values = {theory.multipliers["total"]: -1.6, theory.multipliers["x"]: 0.2}
    weights = [BASES[law](n) * mp.exp(-1.6 * n + 0.2 * f(n)) for n in range(80)]

    def mean(g):
        return mp.fsum(w * g(n) for n, w in enumerate(weights)) / mp.fsum(weights)

    m = mean(lambda n: n)
    for style in (theory, theory.unfolded):
        assert close(finite(style.mean.xreplace(values)), m)
        assert close(finite(style.variance.xreplace(values)), mean(lambda n: (n - m) ** 2))
        assert close(finite(style.p_occupied.xreplace(values)), mean(lambda n: n > 0))
        assert close(finite(style.cumulant("t", statistic).xreplace(values)), mean(lambda n: (n - m) * f(n)))
    assert close(theory.cumulant(t, t, t).xreplace(values), mean(lambda n: (n - m) ** 3), 1e-10)
    assert close(theory.probability.xreplace(values).subs(t, 1), mean(lambda n: n == 1))


@pytest.mark.parametrize(("rate", "a", "mean"), [(1e-17, 1e17, 0.5), (1e-300, 1e300, 0.5), (800.0, 1.0, 800)])
def test_floats_can_be_substituted_at_extreme_rates(rate, a, mean):
    theory = me.Model("edges").derive()
    values = {theory.multipliers["total"]: math.log(rate), theory.multipliers["edges"]: math.log(a)}
    assert float(theory.mean.subs(values)) == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("ensemble", ["grand-canonical", "canonical"])
@pytest.mark.parametrize(
    ("kind", "loops"), [("directed", False), ("directed", True), ("undirected", False), ("undirected", True)]
)
def test_equations_and_jacobian_are_the_derivatives_of_ln_z(kind, loops, ensemble):
    declarations = ["cost", "pull = t * target.mass per node"]
    declarations += ["degree"] * (ensemble != "canonical")
    theory = me.Model(*declarations, prior="1 + distance", ensemble=ensemble).derive(kind=kind, self_loops=loops)
    theory = theory.unfolded
    written, rng = theory.written_out(2), np.random.default_rng(0)
    point = {x: sp.Float(rng.uniform(0.1, 0.6)) for x in sorted(written.log_partition.atoms(sp.Indexed), key=str)}
    point |= {x: sp.Float(rng.uniform(0.1, 0.6)) for x in written.unknowns} | {theory.targets["total"]: 7}
    for unknown, equation in zip(written.unknowns, written.saddle_equations, strict=True):
        assert close(equation.rhs.xreplace(point), written.log_partition.diff(unknown).xreplace(point))
    # One entry of each block of the Jacobian: node 1's equation by node 2's multiplier, and by its own.
    i, j, k, m = (sp.Symbol(name, integer=True, positive=True) for name in "ijkl")
    for ((a, b), entry), node in itertools.product(theory.jacobian.items(), (1, 2)):
        row = theory.targets[a].subs({i: 1, j: 1})
        equation = next(equation for equation in written.saddle_equations if equation.lhs == row)
        slope = equation.rhs.diff(theory.multipliers[b].subs({i: node, j: node}))
        free = dict.fromkeys(theory.targets[a].atoms(sp.Symbol) & {i, j}, sp.S.One)
        entry = entry.xreplace(dict.fromkeys((k, m), sp.Integer(node)))
        entry = expanded(theory, entry, {theory.sizes[0]: 2}).xreplace(free)
        assert close(expanded(theory, entry, {}).xreplace(point), slope.xreplace(point), 1e-10)


def test_a_fit_solves_the_written_out_system():
    model, net = me.Model("strength", "edges"), network(4, scale=2)
    fit, theory = model.fit(net), model.derive()
    written, table = theory.written_out(4), fit.constraints()
    values = dict(zip(written.unknowns, table["multiplier"], strict=True))
    values |= dict(zip((e.lhs for e in written.saddle_equations), table["target"], strict=True))
    values = {symbol: sp.Float(value) for symbol, value in values.items()}
    assert all(close(e.rhs.xreplace(values), e.lhs.xreplace(values), 1e-8) for e in written.saddle_equations)
    assert close(written.entropy.xreplace(values), fit.entropy)
    for style in (theory, theory.unfolded):
        parts = (style.binary_entropy, style.distinguishable_entropy)
        binary, rest = (expanded(style, part, {theory.sizes[0]: 4}).xreplace(values) for part in parts)
        assert close(binary, fit.binary_entropy, 1e-9)
        assert close(binary + rest, fit.entropy, 1e-8)


def test_sums_are_sympy_sums_that_doit_expands():
    theory = me.Model(forbid="distance > 2").derive(kind="undirected")
    distance, (i, j) = theory.data["distance"].base, theory.indices
    total = theory.log_partition.subs(theory.sizes[0], 3).doit()
    assert theory.data["distance"] == distance[i, j]
    assert total.subs({distance[1, 2]: 1, distance[1, 3]: 5, distance[2, 3]: 2, theory.multipliers["total"]: 0}) == 2


def test_moments_of_a_statistic_that_is_not_constrained():
    theory = me.Model().derive()
    degree = theory.moments("degree")["out_degree"]
    values = {theory.sizes[0]: 5, theory.indices[0]: 1, theory.multipliers["total"]: sp.log(2)}
    p = 1 - math.exp(-2)
    assert close(degree.mean.subs(values).doit(), 4 * p)
    assert close(degree.relative_fluctuation.subs(values).doit(), (1 - p) / (4 * p))


def test_canonical_counts_are_multinomial():
    theory = me.Model("cost").derive(kind="undirected", ensemble="canonical")
    distance, (i, j) = theory.data["distance"].base, theory.indices
    k, m = sp.symbols("k l", integer=True, positive=True)
    values = {distance[1, 2]: 1, distance[1, 3]: 2, distance[2, 3]: 3, theory.multipliers["cost"]: sp.log(2)}

    def at(expression, pairs=()):
        located = expression.xreplace({i: sp.S.One, j: sp.S(2), **dict(pairs)}) if pairs is not None else expression
        return expanded(theory, located, {theory.sizes[0]: 3}).subs(values).subs(theory.targets["total"], 6)

    p = [sp.Rational(w, 14) for w in (2, 4, 8)]
    assert at(theory.mean) == 6 * p[0]
    assert at(theory.variance) == 6 * p[0] * (1 - p[0])
    assert at(theory.p_occupied) == 1 - (1 - p[0]) ** 6
    assert at(theory.pair_covariance, {k: sp.S(2), m: sp.S(3)}) == -6 * p[0] * p[2]
    assert at(theory.probability).subs(t, 2) == 15 * p[0] ** 2 * (1 - p[0]) ** 4
    spread = sum(q * c**2 for q, c in zip(p, (1, 2, 3), strict=True)) - sp.Rational(34, 14) ** 2
    assert at(theory.moments("cost")["cost"].variance, None) == 6 * spread


def test_canonical_refuses_what_it_does_not_have():
    with pytest.raises(me.DeclarationError, match="not linear in t"):
        me.Model("degree").derive(ensemble="canonical")
    with pytest.raises(me.DeclarationError, match="grand-canonical"):
        me.Model().derive(ensemble="canonical").moments("edges")


def test_the_generating_function_gives_the_cumulants():
    for theory in (folded := me.Model("edges").derive(), folded.unfolded):
        values = {theory.multipliers["total"]: sp.log(2), theory.multipliers["edges"]: -1}
        h, b = sp.symbols("h b", real=True)
        derivative = theory.generating_function(h, b).diff(h, h, b).subs({h: 0, b: 0})
        assert close(derivative.subs(values), theory.cumulant(t, t, occupied).subs(values))


@pytest.mark.parametrize(
    ("declarations", "law", "name"),
    [
        ([], "multi-edge", "Poisson"),
        ([], "twice = 2**t / factorial(t)", "Poisson"),
        (["degree"], "multi-edge", "hurdle Poisson"),
        (["edges"], "weighted", "hurdle geometric"),
        ([], "weighted:3", "negative binomial (r = 3)"),
        ([], "layers:4", "binomial (n = 4)"),
        (["degree"], "binary", "Bernoulli"),
        ([], "cut = 1 / factorial(t) on 0..5", "truncated Poisson"),
        ([], "thin = 1 / factorial(t)**2", "Conway-Maxwell-Poisson (nu = 2)"),
        (["c = log(factorial(t))"], "multi-edge", "Conway-Maxwell-Poisson"),
        (["c = log(1 + t)", "d = t >= 3"], "weighted", "shifted zeta, reweighted by (t >= 3)"),
        ([], "odd = 1 / factorial(2 * t + 1)", "power-series"),
    ],
)
def test_the_law_is_named_from_its_formula(declarations, law, name):
    assert me.Model(*declarations, law=law).derive().law_name == name


def test_matrix_entropy_is_minus_p_ln_p():
    theory = me.Model(law="layers:3", prior="2").derive(kind="undirected")
    # One pair, Binomial(3, 2/3).
    values = {theory.multipliers["total"]: 0, theory.targets["total"]: 2}
    chances = [math.comb(3, n) * 2**n / 27 for n in range(4)]
    found = finite(expanded(theory, theory.matrix_entropy, {theory.sizes[0]: 2})).subs(values)
    assert close(found, -sum(p * math.log(p) for p in chances))


def test_limits():
    limits = me.Model("edges").derive().limits
    symbol = {s.name: s for limit in limits.values() for s in limit.expression.free_symbols}
    edges, p, q = symbol["E"], symbol["phat"], symbol["q"]
    assert limits["sparse entropy"].value == sp.loggamma(edges + 1)
    assert limits["dense entropy per event"].value == sp.log(edges)
    assert sp.simplify(limits["dense relative fluctuation"].value - (1 - p) / p) == 0
    assert sp.simplify(limits["dense entropy of one pair"].value + q * sp.log(q / p)) == 0
    rate = me.truncated_poisson_rate(2.0)
    assert close(limits["large network entropy per event"].value.subs(symbol["mu"], rate), -0.0896196952755, 1e-11)
    assert all(limit.gap() < 1e-25 < limit.gap(digits=2) for limit in limits.values())
    assert me.Model(law="weighted:4").derive().limits["dense relative fluctuation"].value == sp.Rational(1, 4)


def test_a_users_name_is_never_one_of_the_theorys_symbols():
    theory = me.Model("T = t * theta", "N = occupied * source.T").derive()
    symbols = [*theory.multipliers.values(), *theory.targets.values(), *theory.data.values(), *theory.sizes]
    assert len(set(symbols)) == len(symbols)

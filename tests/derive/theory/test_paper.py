"""The witnesses of the preprint's errors, and reference values to 30 digits, as the product computes them."""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from theory_cases import network_a, nodes_only, system_b

import multiedge as me

EDGES, STRENGTH = me.Model("edges"), me.Model("strength", ensemble="canonical")


def agrees(value, reference):
    """To every digit that the reference gives."""
    digits = len(reference.split("e")[0].replace(".", "").lstrip("-0"))
    return (
        abs(sp.N(sp.Float(value, 40) if isinstance(value, mp.mpf) else sp.S(value), 40) / sp.Float(reference, 40) - 1)
        < 10.0 ** (1 - digits) * 0.6
    )


def uniform(size, edges, events):
    """The theory of edges and total, and a function that evaluates its expressions at the solution."""
    theory = EDGES.derive()
    solved = theory.closed_form
    numbers = dict(
        zip([*theory.targets.values(), *solved.definitions], (events, edges, size * (size - 1)), strict=True)
    )
    multipliers = {theory.multipliers[name]: x.subs(numbers).evalf(60) for name, x in solved.multipliers.items()}

    def at(expression):
        # Every pair is alike, so a sum is its first term times their number.
        i, j = theory.indices
        first = {i: sp.S.One, j: sp.S(2)}
        summed = expression.replace(
            lambda e: isinstance(e, sp.Sum),
            lambda e: e.function.xreplace(first) * (size - 1) * size ** (len(e.limits) - 1),
        )
        return summed.xreplace(multipliers).subs(numbers).evalf(40)

    return theory, at


def test_configurations_are_not_matrices():
    found = me.Model().enumeration(nodes_only(2), targets={"total": 2})
    assert agrees(found.log_count(), "1.38629436112")
    assert agrees(found.matrix_entropy, "1.03972077084")


def test_the_canonical_entropy_is_plus_the_dual():
    fit = me.Model("cost", ensemble="canonical").fit(system_b())
    polished, theory = me.Fit.polish(fit, 20), fit.model.derive(kind="undirected")
    assert agrees(polished.multipliers["cost"], "-0.522442285302")
    assert agrees(polished.entropy, "6.08073248366")
    assert fit.model.enumeration(system_b()).count == 90
    d = theory.data["distance"].base
    values = {d[1, 2]: 1, d[1, 3]: 2, d[2, 3]: 3, theory.targets["total"]: 6, theory.targets["cost"]: 10}
    entropy = theory.written_out(3).entropy.subs(values).subs(theory.multipliers["cost"], polished.multipliers["cost"])
    assert agrees(entropy, "6.08073248366")


@pytest.mark.parametrize(("strength", "variance"), [(50, Fraction(625, 99)), (2, Fraction(1, 3))])
def test_hard_constraints_shrink_the_variance(strength, variance):
    nodes = nodes_only(2, True, out_strength=[strength] * 2, in_strength=[strength] * 2)
    assert STRENGTH.microcanonical(nodes).variance(1, 1) == STRENGTH.enumeration(nodes).variance(1, 1) == variance


def test_the_strength_equations_without_self_loops():
    polished, theory = me.Fit.polish(STRENGTH.fit(network_a()), 35), STRENGTH.derive()
    written = theory.written_out(3)
    solution = [x for side in ("out_strength", "in_strength") for x in polished.multipliers[side].values()]
    values = {**dict(zip(written.unknowns, solution, strict=True)), theory.targets["total"]: 9}
    found = [float(equation.rhs.subs(values)) for equation in written.saddle_equations]
    assert found == pytest.approx([4, 3, 2, 2, 3, 4], rel=1e-15)
    assert agrees(polished.expected["1", "2"], "1.84487710514108779730526663175")
    assert agrees(polished.entropy, "15.6698256525632996231817210727")


def test_the_entropy_of_strengths_factorises_only_with_self_loops():
    assert agrees(STRENGTH.fit(network_a(self_loops=True)).entropy, "19.0954250488")
    assert STRENGTH.microcanonical(network_a(self_loops=True)).count == 1587600
    exact = STRENGTH.enumeration(network_a())
    assert (exact.count, exact.mean(1, 2)) == (65520, Fraction(24, 13))
    assert agrees(exact.log_count(35), "11.0901107185269510362190184779")


def test_where_the_rate_nears_the_mean():
    for mean, ratio in (("2.31", "0.864146546580"), ("4.615", "0.989611513297")):
        assert agrees(me.truncated_poisson_rate(float(mean)) / float(mean), ratio)
    for mean, ratio in ((2.55842788110, 0.9), (4.65168705655, 0.99)):
        assert me.truncated_poisson_rate(mean) / mean == pytest.approx(ratio, rel=1e-11)


@pytest.mark.parametrize(("size", "edges", "wanted"), [(5, 10, 1 / 4), (11, 55, 1 / 10)])
def test_degree_fluctuations(size, edges, wanted):
    theory, at = uniform(size, edges, 2 * edges)
    assert float(at(theory.moments("out_degree")["out_degree"].relative_fluctuation)) == pytest.approx(wanted)


@pytest.mark.parametrize(("edges", "events", "count"), [(2, 3, 90), (3, 5, 3000)])
def test_the_count_with_edges_and_total(edges, events, count):
    arguments = {"network": nodes_only(3), "targets": {"edges": edges, "total": events}}
    assert EDGES.microcanonical(**arguments).count == EDGES.enumeration(**arguments).count == count


def hurdle(rate, a):
    theory = EDGES.derive()
    return theory, {theory.multipliers["total"]: sp.log(rate), theory.multipliers["edges"]: sp.log(a)}


def test_the_chance_of_being_occupied():
    theory, values = hurdle(1, 2)
    assert agrees(theory.p_occupied.subs(values), "0.774600326439")


def test_the_hurdle_law_is_normalised_and_so_is_its_generating_function():
    theory, values = hurdle(2, sp.Rational(3, 7) / (sp.exp(2) - 1))  # occupied with probability 0.3
    chances = [float(theory.probability.subs(values).subs(me.t, n)) for n in range(30)]
    assert (chances[0], sum(chances)) == pytest.approx((0.7, 1))
    assert theory.generating_function(0, 0) == 0
    assert agrees(theory.generating_function(sp.Rational(1, 10), 0).subs(values), "0.0780920506047")


def mixed(degree, out_strength, in_strength):
    degrees = [degree] * len(out_strength)
    columns = {"out_strength": out_strength, "in_strength": in_strength, "out_degree": degrees, "in_degree": degrees}
    return nodes_only(len(degrees), **columns)


def test_strength_above_degree_does_not_make_targets_feasible():
    model, nodes = me.Model("strength", "degree"), mixed(2, [8, 3, 3, 3], [8, 3, 3, 3])
    assert model.enumeration(nodes).count == 0
    assert me.Model("degree", law="binary").enumeration(nodes, targets={"total": 8}).count == 9
    assert me.Model("strength").enumeration(nodes).count == 411675264000
    with pytest.raises(me.InfeasibleError):
        model.fit(nodes)


def test_a_saddle_point_does_not_make_targets_graphical():
    model, nodes = me.Model("strength", "degree"), mixed(1, [2, 3, 4], [3, 3, 3])
    assert agrees(me.Fit.polish(model.fit(nodes), 20).entropy, "15.3285056003")
    assert model.enumeration(nodes).count == 0


def test_the_saddle_only_bounds_the_count_per_event():
    model = me.Model("strength", "degree")

    def scaled(c):
        return mixed(2, c * np.array([5, 4, 4, 3]), c * np.array([3, 4, 4, 5]))

    assert agrees(me.Fit.polish(model.fit(scaled(1)), 20).entropy, "41.1132166114")
    assert model.enumeration(scaled(1)).count == 932323392000
    assert model.fit(scaled(10**4)).entropy / 16e4 == pytest.approx(2.0583354945, abs=1e-4)
    logs = [model.enumeration(scaled(c)).log_count() for c in (1, 2)]
    assert logs[0] / 16 < logs[1] / 32 < 2.0556905726


def test_binary_constraints_keep_the_total_fluctuating():
    theory, at = uniform(5, 10, 10**6)
    assert agrees(at(theory.moments("total")["total"].relative_fluctuation), "0.0500010000000")


@pytest.mark.parametrize(
    ("cap", "rate", "a", "wanted"),
    [
        (
            3,
            2,
            "1/2",
            ("0.727272727272727272727272727273", "1.36363636363636363636363636364", "1.14049586776859504132231404959"),
        ),
        (
            10,
            5,
            "1/100",
            ("0.592469822055094569422855094906", "2.92788949023211492894571303954", "8.44643878497498385478170411645"),
        ),
    ],
)
def test_the_finite_model(cap, rate, a, wanted):
    capped = EDGES.derive().capped
    values = {capped.T: cap, capped.mu: rate, capped.a: sp.Rational(a)}
    assert capped.z.has(sp.uppergamma)
    for expression, reference in zip((capped.p_occupied, capped.mean, capped.variance), wanted, strict=True):
        assert agrees(expression.subs(values), reference)


def test_the_finite_sum_starts_at_one():
    capped = EDGES.derive().capped
    assert sp.simplify(capped.z.subs({capped.T: 3, capped.mu: 2})) == 1 + capped.a * sp.Rational(16, 3)
    rate = me.truncated_poisson_rate(1.5)
    assert agrees((capped.z.subs({capped.T: 30, capped.mu: rate, capped.a: 1}) - 1) / math.exp(rate), "0.582811643866")


def test_bins_have_their_own_rates():
    model = me.Model("bins = t per source.near", ensemble="canonical")
    nodes, targets = nodes_only(3, near=["yes", "no", "no"]), {"bins": {"yes": 3, "no": 2}}
    fit = model.fit(nodes, targets=targets)
    assert fit.matrix().loc["1", "2"] == pytest.approx(3 / 2)
    assert agrees(me.Fit.polish(fit, 20).entropy, "8.21708859897")
    assert model.microcanonical(nodes, targets=targets).count == 1280


@pytest.mark.parametrize(
    ("mean", "rate"),
    [
        ("1.000000000001", "1.99999999999933333333333377778e-12"),
        ("1.000001", "1.99999933333377777745185210864e-6"),
        ("1.001", "0.00199933377745210843051478801961"),
        ("1.5", "0.874217465798717079061614015831"),
        ("2.31", "1.99617852259921258610790008569"),
        ("4.615", "4.56705713386627717978748302938"),
        ("50", "49.9999999999999999999903562508"),
        ("800", "800.000000000000000000000000000"),
    ],
)
def test_reference_rates(mean, rate):
    assert Fraction(str(me.truncated_poisson_rate(mean, digits=30))) == Fraction(rate)
    assert me.truncated_poisson_rate(mean) == pytest.approx(float(rate), rel=1e-14, abs=0)


REFERENCE_ENTROPIES = {
    (3, 3, 5): (
        "4.15888308335967185650339272875",
        "6.39599155040002188339876078916",
        "8.00636756765024674344921960098",
    ),
    (10, 30, 100): (
        "57.2862751465331536605381440355",
        "342.175769882285932700273296680",
        "393.891935900036639302857469909",
    ),
    (50, 500, 1000): (
        "1239.72197392120181948220399248",
        "6129.36130265269997533842386598",
        "7361.05871061167884942287097738",
    ),
    (100, 1000, 1001): (
        "3240.23773272235003079254734627",
        "5926.25170797703716677053251674",
        "9161.16961537663825865472891971",
    ),
}


@pytest.mark.parametrize(("size", "edges", "events"), REFERENCE_ENTROPIES)
def test_reference_entropies(size, edges, events):
    binary, distinguishable, log_count = REFERENCE_ENTROPIES[size, edges, events]
    theory, at = uniform(size, edges, events)
    assert agrees(at(theory.binary_entropy), binary)
    assert agrees(at(theory.distinguishable_entropy), distinguishable)
    nodes, targets = nodes_only(size), {"edges": edges, "total": events}
    assert agrees(EDGES.microcanonical(nodes, targets=targets).log_count(35), log_count)
    entropy = me.Fit.polish(EDGES.fit(nodes, targets=targets), 35).entropy
    assert abs(entropy / (sp.Float(binary, 40) + sp.Float(distinguishable, 40)) - 1) < 1e-29

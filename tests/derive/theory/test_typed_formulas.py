"""Each formula of the theory that is typed in, against what is derived from one pair's ln z."""

import itertools
import math

import pytest
import sympy as sp
from theory_cases import expanded

import multiedge as me
from multiedge import t

EVENTS = 4
PAIRS = [(1, 2), (1, 3), (2, 3)]


def section(theory, name):
    return theory.sections(name)[-1]


def test_the_canonical_ensemble_is_the_grand_canonical_one_given_its_total():
    model = me.Model("cost", prior="1 + distance")
    free, exact = (model.derive(kind="undirected", ensemble=name) for name in ("grand-canonical", "canonical"))
    distance = free.data["distance"].base
    values = {distance[pair]: sp.Integer(sum(pair) - 2) for pair in PAIRS}
    values |= {free.multipliers["total"]: 0, free.multipliers["cost"]: sp.Float(-0.3), free.targets["total"]: EVENTS}

    def at(expression, pair=None):
        if pair is not None:
            expression = expression.xreplace(dict(zip(free.indices, map(sp.Integer, pair), strict=True)))
        return expanded(exact, expression, {free.sizes[0]: 3}).subs(values)

    laws = [at(free.probability, pair) for pair in PAIRS]
    joint = {
        counts: math.prod(float(law.subs(t, count)) for law, count in zip(laws, counts, strict=True))
        for counts in itertools.product(range(EVENTS + 1), repeat=len(PAIRS))
        if sum(counts) == EVENTS
    }
    p_total = sum(joint.values())
    given = {counts: chance / p_total for counts, chance in joint.items()}

    log_partition = math.log(math.factorial(EVENTS) * p_total) + float(at(free.log_partition))
    assert float(at(exact.log_partition)) == pytest.approx(log_partition, rel=1e-12)
    for count in range(EVENTS + 1):
        marginal = sum(chance for counts, chance in given.items() if counts[0] == count)
        assert float(at(exact.probability, PAIRS[0]).subs(t, count)) == pytest.approx(marginal, rel=1e-12)
    generating = math.log(sum(chance * math.exp(counts[0] / 2) for counts, chance in given.items()))
    assert float(at(exact.generating_function(sp.S.Half), PAIRS[0])) == pytest.approx(generating, rel=1e-12)

    values[exact.targets["cost"]] = at(exact.saddle_equations[0].rhs)
    entropy = -sum(chance * math.log(chance) for chance in given.values())
    assert float(at(exact.matrix_entropy).doit()) == pytest.approx(entropy, rel=1e-12)


def test_the_expressions_of_the_limits_are_the_derived_ones():
    theory = me.Model("edges").derive()
    rate, size, pairs = sp.Float(1.7), 3, 6
    fields = {theory.multipliers["total"]: sp.log(rate), theory.multipliers["edges"]: sp.Float(-0.8)}
    p, mean, variance = (moment.subs(fields).evalf() for moment in (theory.p_occupied, theory.mean, theory.variance))
    events, edges = pairs * mean, pairs * p
    entropy = expanded(theory, theory.distinguishable_entropy, {theory.sizes[0]: size})
    entropy = entropy.subs(fields).subs(theory.targets["total"], events)
    wanted = {
        "sparse occupied mean": mean / p,
        "sparse variance over mean": variance / mean,
        "dense relative fluctuation": variance / mean**2,
        "sparse entropy": entropy,
        "dense entropy per event": entropy / events,
        "dense entropy of one pair": entropy / pairs / events,
        "large network entropy per event": entropy / events - sp.log(edges),
    }
    values = {"mu": rate, "phat": p, "q": sp.Rational(1, pairs), "E": edges}
    for name, limit in theory.limits.items():
        found = limit.expression.subs({symbol: values[symbol.name] for symbol in limit.expression.free_symbols})
        assert float(found) == pytest.approx(float(wanted.pop(name)), rel=1e-12)
    assert not wanted


@pytest.mark.parametrize("law", ["multi-edge", "weighted:2"])
def test_the_finite_section_is_the_derived_law_given_a_count_up_to_the_cap(law):
    theory = me.Model("edges", law=law).derive()
    fields = {theory.multipliers["total"]: sp.Float(-0.4), theory.multipliers["edges"]: sp.Float(0.3)}
    chances = [float(theory.probability.subs(fields).subs(t, count)) for count in range(EVENTS + 1)]
    chances = [chance / sum(chances) for chance in chances]
    mean = sum(count * chance for count, chance in enumerate(chances))
    variance = sum((count - mean) ** 2 * chance for count, chance in enumerate(chances))

    _, partition, *_, finite = theory.sections("finite")
    values = {**fields, theory.capped.T: sp.Integer(EVENTS)}
    for equation in (*partition.equations[:2], *finite.equations):  # the two rates, then each line from those before
        name, formula = equation.sides
        values[name] = formula.xreplace(values).doit().evalf()
    shown = [float(values[equation.sides[0]]) for equation in finite.equations]
    assert shown == pytest.approx([1 / chances[0], 1 - chances[0], mean, variance], rel=1e-12)


@pytest.mark.parametrize("step", [1, 3])
def test_the_gaussian_count_is_the_exact_one_up_to_stirlings_correction(step):
    theory, events = me.Model().derive(), 200
    (size,) = theory.microcanonical.definitions
    values = {theory.multipliers["total"]: sp.log(sp.Rational(events, 6)), theory.targets["total"]: events, size: 6}

    def at(expression):
        return expanded(theory, expression, {theory.sizes[0]: 3}).subs(values)

    # The total counted in steps, so that its lattice has cells of that length.
    known = {"S": at(theory.entropy), "V": at(theory.moments(f"x = {step} * t")["x"].variance), "D": step}
    gaussian = section(theory, "microcanonical").equations[-1].sides[-1]
    gaussian = gaussian.replace(sp.Function("det"), lambda only_entry: only_entry)
    gaussian = gaussian.subs({symbol: known[symbol.name] for symbol in gaussian.free_symbols})
    excess = (gaussian - sp.log(at(theory.microcanonical.count))).evalf(30)
    assert float(excess) == pytest.approx(1 / (12 * events), rel=1e-5)

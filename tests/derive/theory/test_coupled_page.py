"""The page of coupled counts: each of its lines against direct summation, and its equations against fits."""

import itertools
import math
import operator
import shutil
import subprocess
from functools import reduce

import numpy as np
import pytest
import sympy as sp

import multiedge as me
from multiedge import Model
from multiedge_derive.language.symbols import Indicator, aggregate_t, reverse_t, t
from multiedge_derive.theory.coupled.written import PowerCoefficient
from multiedge_derive.theory.derivation import system_of
from multiedge_derive.theory.notation import N_LAYERS, Cov, Mean, Slope, Var, ell, i, j, second_ell
from multiedge_derive.theory.page import Page

MUTUAL = "mutual = occupied * reverse.occupied"
RETURNED = "returned = min(t, reverse.t)"
PARTNERS = "partners = aggregate.occupied"
LAST = 24  # the highest count that is summed; rates are small enough for the rest to be negligible
SHAPE = 2.5
APART = ~np.eye(14, dtype=bool)
OPERATIONS = {
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: math.prod(factors),
    sp.Pow: operator.pow,
    sp.exp: math.exp,
    sp.log: math.log,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.Lt: operator.lt,
    Indicator: int,
}


def lines_of(theory, *captions):
    return [line for section in theory.sections() if section.caption.startswith(captions) for line in section.equations]


def spelt_out(formula, n_layers=2, last=LAST):
    """With every sum and product written term by term, from the outside in."""
    formula = formula.xreplace({N_LAYERS: sp.Integer(n_layers)})
    if isinstance(formula, sp.Sum | sp.Product):
        *inner, (index, low, high) = formula.limits
        body = formula.func(formula.function, *inner) if inner else formula.function
        terms = [body.xreplace({index: sp.Integer(n)}) for n in range(low, min(high, last) + 1)]
        return (sp.Add if isinstance(formula, sp.Sum) else sp.Mul)(*(spelt_out(own, n_layers, last) for own in terms))
    if not formula.has(sp.Sum, sp.Product):
        return formula
    parts = [spelt_out(part, n_layers, last) for part in formula.args]
    return sp.expand(parts[0]).coeff(*parts[1:]) if isinstance(formula, PowerCoefficient) else formula.func(*parts)


class Summed:
    """A unit's counts, listed with their weights at some rates. It gives a number for each name on the page."""

    def __init__(self, theory):
        self.workings, law = Page(theory).workings, system_of(theory).law
        self.numbers = dict.fromkeys(theory.parameters.values(), SHAPE)
        low, high = law.support
        counts = range(low, LAST + 1 if high is None else high + 1)
        self.first, self.second = np.array(list(itertools.product(counts, repeat=2))).T
        base = np.array([float(law.base.subs(self.numbers).subs(t, n)) for n in range(counts[-1] + 1)])
        self.weights = base[self.first] * base[self.second]
        rng = np.random.default_rng(5)
        self.rates = {}
        for statistic, name in self.workings.names.items():
            for layer, count in ((1, self.first), (2, self.second))[: 1 + name.has(ell)]:
                rate = rng.uniform(0.1, 0.25) if statistic == t or name.base.label.name == "mu" else rng.uniform(0.5, 1)
                self.rates[name.subs(ell, layer)] = rate
                counted = {t: count, reverse_t: self.second, aggregate_t: self.first + self.second}
                self.weights = self.weights * rate ** self.evaluated(statistic, counted)
        self.z = self.weights.sum()

    @staticmethod
    def evaluated(formula, values):
        dummies = {name: sp.Dummy() for name in values}
        words = {"Indicator": lambda holds: 1.0 * holds, "Min": np.minimum, "Max": np.maximum}
        return sp.lambdify(list(dummies.values()), formula.xreplace(dummies), [words, "numpy"])(*values.values())

    def on_counts(self, formula):
        values = {}
        for name in formula.atoms(sp.Indexed):
            is_second = name.indices[0] == j or name.indices[2:] == (2,)
            letter = name.base.label.name
            count = self.first + self.second if letter.endswith("all") else self.second if is_second else self.first
            values[name] = count if letter.startswith("t") else 1 * (count > 0)
        return self.evaluated(formula, values)

    def mean(self, values):
        return (self.weights * values).sum() / self.z

    def value(self, formula, defined):
        formula = spelt_out(formula.xreplace(self.numbers)).xreplace({ell: sp.S.One, second_ell: sp.Integer(2)})
        known = {**self.rates, **defined}
        for name in formula.atoms(sp.Indexed):
            if name.base.label.name == "z":
                known[name] = self.z
            elif name.base.label.name == "phat":
                known[name] = self.mean(self.first > 0)
        for call in formula.atoms(sp.Function):
            if isinstance(call, Mean):
                known[call] = self.mean(self.on_counts(call.args[0]))
            elif isinstance(call, Var | Cov):
                a, b = (self.on_counts(call.args[k]) for k in (0, -1))
                known[call] = self.mean(a * b) - self.mean(a) * self.mean(b)
            elif call.func.__name__ == "P":
                known[call] = self.mean(reduce(np.logical_and, map(self.on_counts, call.args)))
        return float(formula.xreplace({name: sp.Float(number) for name, number in known.items()}))


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("law", "declared"),
    [
        ("weighted", [RETURNED]),
        ("multi-edge", ["degree", MUTUAL]),
        ("binary", [MUTUAL]),
        ("weighted:M", [MUTUAL]),
        ("multi-edge", [PARTNERS]),
        ("weighted", ["degree", PARTNERS]),
        ("layers:2", ["many = aggregate.t >= 3", "shared = t * (aggregate.t >= 2)"]),
        pytest.param("multi-edge", ["answered = t * reverse.occupied", "back = reverse.t"], marks=slow),
        pytest.param("weighted", ["degree", "gap = abs(t - reverse.t)"], marks=slow),
        pytest.param("weighted:3", ["strong = (t >= 3) * (reverse.t >= 2)"], marks=slow),
        pytest.param("multi-edge", ["even = t == reverse.t"], marks=slow),
        pytest.param("multi-edge", [RETURNED], marks=slow),
        pytest.param("layers:3", ["product = t * reverse.t"], marks=slow),
        pytest.param("multi-edge", ["many = aggregate.t >= 3", "whole = aggregate.t"], marks=slow),
        pytest.param("multi-edge", ["tail = log(1 + aggregate.t)"], marks=slow),
        pytest.param("weighted:M", [PARTNERS], marks=slow),
    ],
)
def test_every_line_about_a_unit_is_that_of_its_listed_counts(law, declared):
    theory = Model(*declared, law=law).derive()
    summed, defined, checked = Summed(theory), {}, 0
    for line in lines_of(theory, "Partition", "Moments", "States"):
        name, *formulas = line.sides
        is_rate = name.subs(ell, 1) in summed.rates
        if line.relation != "=" or is_rate or isinstance(name, sp.log) or formulas[0].has(Slope):
            continue
        if isinstance(name, sp.Indexed) and name.base.label.name in ("m", "y", "w"):
            defined[name] = summed.value(formulas[0], defined)
            continue
        for formula in formulas:
            assert summed.value(formula, defined) == pytest.approx(summed.value(name, defined), rel=1e-8), str(line)
            checked += 1
    assert checked >= (1 if law == "layers:2" else 5)


def test_the_two_known_closed_forms_are_on_the_page():
    assert "(1 - μᵢⱼ μⱼᵢ) / ((1 - μᵢⱼ) (1 - μⱼᵢ) (1 - aᵢⱼ μᵢⱼ μⱼᵢ))" in str(Model(RETURNED, law="weighted").derive())
    page = str(Model(PARTNERS).derive())
    assert "mᵢⱼ = Σₗ μᵢⱼˡ" in page
    assert "zᵢⱼ = 1 + aᵢⱼ (exp(mᵢⱼ) - 1)" in page


@pytest.mark.parametrize(
    ("law", "declared", "total", "other", "converges"),
    [
        ("weighted", RETURNED, -0.5, 0.49, True),
        ("weighted", RETURNED, -0.5, 0.51, False),
        ("weighted", RETURNED, 0.1, -5, False),
        ("weighted:2", RETURNED, -0.5, 0.49, True),
        ("weighted:2", RETURNED, -0.5, 0.51, False),
        ("multi-edge", RETURNED, 3, 3, True),
        ("multi-edge", "product = t * reverse.t", 3, 0, True),
        ("multi-edge", "product = t * reverse.t", -3, 0.01, False),
        ("weighted", "answered = t * reverse.occupied", -0.5, 0.6, False),
        ("weighted", PARTNERS, -0.1, 9, True),
        ("weighted", PARTNERS, 0, -9, False),
    ],
)
def test_the_domain(law, declared, total, other, converges):
    theory = Model(declared, law=law).derive()
    assert theory.domain.subs(dict(zip(theory.multipliers.values(), (total, other), strict=True))) == converges


def number(formula, values):
    """In floats. `values` has a number for each symbol, and an array for each multiplier that has an index."""
    if isinstance(formula, sp.Sum | sp.Product):
        indices, runs = formula.variables, [range(1, values[high] + 1) for _, _, high in formula.limits]
        places = (values | dict(zip(indices, at, strict=True)) for at in itertools.product(*runs))
        return (sum if isinstance(formula, sp.Sum) else math.prod)(number(formula.function, own) for own in places)
    if isinstance(formula, sp.Indexed):
        return values[formula.base][number(formula.indices[0], values) - 1]
    if formula.is_Atom:
        return values[formula] if formula.is_Symbol else int(formula)
    return OPERATIONS[formula.func](*(number(part, values) for part in formula.args))


@slow
@pytest.mark.parametrize(
    ("law", "declared", "observed", "self_loops"),
    [
        ("weighted", RETURNED, lambda n: np.minimum(n[0], n[0].T).sum(), False),
        ("multi-edge", "back = t * reverse.occupied per source", lambda n: (n[0] * (n[0].T > 0) * APART).sum(1), True),
        ("multi-edge", f"{PARTNERS} per target", lambda n: n.any(0).sum(0), False),
        ("weighted", "mixed = occupied + aggregate.occupied", lambda n: (n > 0).sum() + n.any(0).sum(), True),
    ],
)
def test_a_fit_solves_the_derived_equations(law, declared, observed, self_loops):
    rng = np.random.default_rng(2)
    shape = (2 if "aggregate" in declared else 1, *APART.shape)
    counts = rng.poisson(3, shape) * (rng.random(shape) < 0.4) * (APART | self_loops)
    network = (
        me.read(counts, self_loops=self_loops, layer=0) if shape[0] > 1 else me.read(counts[0], self_loops=self_loops)
    )
    model = Model("out_strength", declared, law=law)
    fit, theory = model.fit(network), model.derive(self_loops=self_loops)
    values = dict(zip(theory.sizes, shape[1::-1], strict=False))
    for name, symbol in theory.multipliers.items():
        values[getattr(symbol, "base", symbol)] = np.asarray(fit.multipliers[name])

    expected = fit.matrix().to_numpy().reshape(shape)
    assert number(theory.mean, values | {i: 1, j: 2, ell: 1}) == pytest.approx(expected[0, 0, 1])
    dual = number(theory.log_partition, values)
    targets = counts.sum(), counts.sum((0, 2)), observed(counts)
    for symbol, equation, own in zip(theory.multipliers.values(), theory.saddle_equations, targets, strict=True):
        for n, target in enumerate(np.atleast_1d(own), 1):
            assert number(equation.rhs, values | {i: n, j: n}) == pytest.approx(target, rel=1e-6)
            dual -= target and target * number(symbol, values | {i: n, j: n})  # a target of 0 has -inf
    labelled = math.lgamma(counts.sum() + 1) if law == "multi-edge" else 0
    assert dual + labelled == pytest.approx(fit.entropy, rel=1e-6)


def test_cumulants_of_statistics_that_are_not_constrained():
    theory = Model(RETURNED, law="weighted").derive()
    at = dict(zip(theory.multipliers.values(), (-1.2, 0.3), strict=True))
    a, b = np.indices((60, 60))
    chances = np.exp(-1.2 * (a + b) + 0.6 * np.minimum(a, b))
    chances /= chances.sum()
    assert float(theory.p_occupied.subs(at)) == pytest.approx(chances[1:].sum())
    assert float(theory.cumulant("occupied * reverse.occupied").subs(at)) == pytest.approx(chances[1:, 1:].sum())
    k, l = sorted(theory.pair_covariance.free_symbols - {i, j, *at}, key=str)  # noqa: E741
    covariance = (chances * a * b).sum() - (chances * a).sum() ** 2
    assert float(theory.pair_covariance.subs({i: 1, j: 2, k: 2, l: 1}).subs(at)) == pytest.approx(covariance)
    assert theory.pair_covariance.subs({i: 1, j: 2, k: 2, l: 3}) == 0


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        (lambda: Model(MUTUAL).derive(kind="undirected"), "only on a directed network"),
        (lambda: Model(MUTUAL).derive().render("python"), "ties several counts"),
        (lambda: Model(MUTUAL).derive().render(show="limits"), "single counts"),
        (lambda: Model(MUTUAL).derive().probability, "ties several counts"),
        (lambda: Model(MUTUAL, forbid="distance > 3").derive().log_partition, "forbidden count"),
        (lambda: Model("many = aggregate.t >= 3", law="binary").derive().mean, "any number of layers"),
        (lambda: Model(f"{PARTNERS} per layer").derive(), "cannot depend on the layer"),
        (lambda: Model().derive().cumulant("t * reverse.t"), "reads several counts"),
    ],
)
def test_what_is_not_derived_is_refused(asked, reason):
    with pytest.raises(me.MultiedgeError, match=reason):
        asked()


@slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "model",
    [
        Model("strength", RETURNED, law="weighted"),
        Model("strength", "degree", f"{MUTUAL} per source", prior="1 / distance", forbid="distance > 9"),
        Model("strength", RETURNED),
        Model("degree", f"{PARTNERS} per node", law="weighted"),
        Model("many = aggregate.t >= 3", law="binary"),
    ],
)
def test_the_latex_compiles_within_the_margins(model, tmp_path):
    (tmp_path / "page.tex").write_text(model.derive(self_loops=True).render("latex", "all"), "utf-8")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0
    assert b"Overfull" not in run.stdout

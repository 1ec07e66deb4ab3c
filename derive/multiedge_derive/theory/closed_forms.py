"""The closed forms of `solved.saddle` and `solved.counts` in a model's own notation."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from multiedge_derive.functions.primitives import unfold
from multiedge_derive.language.families import Family
from multiedge_derive.language.symbols import occupied
from multiedge_derive.solved import counts
from multiedge_derive.solved import saddle as closed
from multiedge_derive.solved.saddle import Shape
from multiedge_derive.theory.notation import N, Notation, T, i, indexed, j, n, r
from multiedge_derive.theory.rates import tidy


@dataclass(frozen=True)
class ClosedForm:
    """The solution of the saddle equations, for a pair of the group that the free index names.

    `multipliers` lacks those that must still be found numerically, and `mean` and `p_occupied` are None if they
    depend on one. `definitions` says what L, a number of pairs, stands for.
    """

    multipliers: Mapping[str, sp.Expr]
    rate: sp.Expr
    mean: sp.Expr | None
    p_occupied: sp.Expr | None
    definitions: Mapping[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class MicrocanonicalForms:
    """With every constraint exact: the number of configurations, and the mean and variance of a pair's count."""

    count: sp.Expr
    mean: sp.Expr
    variance: sp.Expr
    definitions: Mapping[sp.Expr, sp.Expr]


def closed_form(notation: Notation) -> ClosedForm | None:
    shape = closed.shape_of(notation.system, notation.kind, notation.self_loops)
    if shape is None:
        return None
    if shape.name == "product":
        return _product(notation, shape)
    alike = closed.solve_alike(notation.pair)
    return None if alike is None else _alike(notation, shape, alike)


def _size(notation: Notation, family: Family) -> tuple[sp.Expr, sp.Expr]:
    """The name of the number of a group's pairs, weighted by the prior, and its definition."""
    index = notation.index(family)
    return indexed(closed.size, index), notation.over_pairs(notation.allowed * notation.prior, (family.parts[0], index))


def _alike(notation: Notation, shape: Shape, alike: closed.Alike) -> ClosedForm:
    pair, chosen = notation.pair, shape.chosen
    size, definition = _size(notation, chosen[-1])
    in_group = {closed.size: size, **{s: notation.target(f) for s, f in zip(alike.sums, chosen, strict=True)}}
    mean, definitions = alike.mean.xreplace(in_group), {size: definition} if shape.name == "alike" else {}
    if chosen[0].keys != chosen[-1].keys:  # one rate for all groups, from the sums over them
        sums = [notation.over_groups(f, notation.target(f)) / len(f.parts) for f in chosen]
        apart = {index: r for f in chosen if (index := notation.index(f)) is not None}
        overall = {s: value.xreplace(apart) for s, value in zip(alike.sums, sums, strict=True)}
        mean = alike.mean.xreplace({**overall, closed.size: notation.over_pairs(notation.allowed)})
    rate = tidy(alike.rate).xreplace({closed.lambert_rate: closed.LAMBERT}).xreplace({closed.run_mean: mean})
    rate = tidy(rate) if rate.is_rational_function() and not rate.has(sp.Sum) else rate
    pieces = pair.pieces()
    shares = [share.xreplace(in_group) for share in alike.shares]
    if shape.name == "rate":
        return ClosedForm({chosen[0].name: sp.log(rate)}, rate, None, None, {})
    x = sp.Dummy(positive=True)
    others = [unfold(field.xreplace({pair.fields[0]: sp.log(x)})).xreplace(in_group) for field in alike.fields]
    fields = [sp.log(rate), *(field.xreplace({x: rate}) for field in others)]
    multipliers = {family.name: sp.S.Zero for family in notation.families}
    multipliers |= {family.name: field for family, field in zip(chosen, fields, strict=True)}
    expected = sp.Add(*(q * (p.low if p.low == p.high else mean) for p, q in zip(pieces, shares, strict=True)))
    filled = in_group[alike.sums[1]] / size if pair.statistics[1:2] == (occupied,) else None
    expected = expected if expected.has(sp.Sum) else sp.factor(expected)
    return ClosedForm(multipliers, rate * notation.prior, expected * notation.prior, filled, definitions)


def _product(notation: Notation, shape: Shape) -> ClosedForm:
    values, definitions = {closed.grand_sum: T}, {}
    names = ((closed.row_sum, closed.rows, i, n), (closed.column_sum, closed.columns, j, r))
    for family, (total, nodes, end, index) in zip(shape.chosen, names, strict=True):
        values[total], values[nodes] = notation.target(family).xreplace({n: index}), sp.S.One
        if not family.per_node:
            values[nodes] = indexed(sp.Symbol("N__out" if end == i else "N__in", positive=True), index)
            member = sp.KroneckerDelta(notation.label(family.parts[0]), index)
            definitions[values[nodes]] = sp.Sum(member, (end, 1, notation.last(end)))
    solved = [value.xreplace(values) for value in closed.solve_product(notation.pair)]
    multipliers = {family.name: sp.S.Zero for family in notation.families}
    multipliers |= dict(zip(("total", *(family.name for family in shape.chosen)), solved, strict=True))
    mean = sp.Mul(*map(sp.exp, solved))
    return ClosedForm(multipliers, mean, mean, None, definitions)


def microcanonical(notation: Notation) -> MicrocanonicalForms | None:
    system = notation.system
    if (shape := counts.countable(system, notation.kind, notation.self_loops)) is None:
        return None
    targets = [notation.target(family) for family in shape.chosen]
    if shape.name == "product":
        count = counts.count_product()
        values = dict(zip((closed.grand_sum, closed.row_sum, closed.column_sum), (T, *targets), strict=True))
        every = {
            sp.factorial(margin): sp.Product(sp.factorial(values[margin]), (index, 1, last))
            for margin, index, last in ((closed.row_sum, i, N), (closed.column_sum, j, notation.last(j)))
        }
        weight, definitions, variance = count.weight.xreplace(every).xreplace(values), {}, sp.factor(count.variance)
    else:
        count, family = counts.count_alike(system.law, len(targets) == 2), shape.chosen[0]
        size, definition = _size(notation, family)
        values = dict(zip((closed.size, counts.events, counts.edges), (size, *targets), strict=False))
        weight, definitions = sp.factor_terms(count.weight).xreplace(values), {size: definition}
        variance = sp.factor_terms(count.factorial_moment) + count.mean - count.mean**2
        variance = variance if variance.has(sp.Sum) else sp.factor(variance)
        if (index := notation.index(family)) is not None:
            weight = sp.Product(weight, (index, 1, notation.extent(family)))
    orders = sp.factorial(T) if system.distinguishable else 1
    return MicrocanonicalForms(orders * weight, count.mean.xreplace(values), variance.xreplace(values), definitions)

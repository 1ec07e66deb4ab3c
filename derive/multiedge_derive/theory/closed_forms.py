"""The closed forms of `solved.saddle` and `solved.counts` in a model's own notation.

Those modules solve in general symbols, such as `saddle.size`. Here the model's targets and sums take their places.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.families import Family
from multiedge_derive.language.symbols import occupied
from multiedge_derive.solved import counts, saddle
from multiedge_derive.solved.saddle import Alike, Shape
from multiedge_derive.theory.notation import N_LAYERS, N, Notation, T, i, indexed, j, n, r
from multiedge_derive.theory.rates import tidy


@dataclass(frozen=True)
class ClosedForm:
    """The solution of the saddle equations, for a pair of the group that the free index names.

    Attributes
    ----------
    multipliers : mapping of str to sympy.Expr
        By family. Those that must still be found numerically are left out.
    rate : sympy.Expr
        The exponential of the field of t.
    mean : sympy.Expr or None
        The expected count, unless it depends on a multiplier that is left out.
    p_occupied : sympy.Expr or None
        The probability of an event, where the targets give it directly.
    definitions : mapping of sympy.Expr to sympy.Expr
        What each further symbol stands for, such as L, a number of pairs.
    """

    multipliers: Mapping[str, sp.Expr]
    rate: sp.Expr
    mean: sp.Expr | None
    p_occupied: sp.Expr | None
    definitions: Mapping[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class MicrocanonicalForms:
    """The ensemble in which every constraint is exact.

    Attributes
    ----------
    count : sympy.Expr
        The number of configurations. If the law's base is no whole number of ways, the summed weight of the matrices.
    mean, variance : sympy.Expr
        Of one pair's count.
    definitions : mapping of sympy.Expr to sympy.Expr
        What each further symbol stands for, such as L, a number of pairs.
    """

    count: sp.Expr
    mean: sp.Expr
    variance: sp.Expr
    definitions: Mapping[sp.Expr, sp.Expr]


def closed_form(notation: Notation) -> ClosedForm | None:
    """The solved saddle equations, if the model's shape and law allow it."""
    shape = saddle.shape_of(notation.system, notation.kind, notation.self_loops)
    if shape is None:
        return None
    if shape.name == "product":
        return _solved_product(notation, shape)
    alike = saddle.solve_alike(notation.pair)
    return None if alike is None else _solved_alike(notation, shape, alike)


def _size(notation: Notation, family: Family) -> tuple[sp.Expr, sp.Expr]:
    """The name of the number of a group's pairs, weighted by the prior, and its definition."""
    index = notation.index(family)
    definition = notation.over_pairs(notation.allowed * notation.prior, (family.parts[0], index))
    return indexed(saddle.size, index), definition


def _in_gauge(notation: Notation, solved: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Every family's multiplier. A family that only repeats what the solved ones fix gets 0."""
    return {family.name: sp.S.Zero for family in notation.families} | dict(solved)


def _solved_alike(notation: Notation, shape: Shape, alike: Alike) -> ClosedForm:
    """The solution where the pairs of a group are alike."""
    pair, chosen = notation.pair, shape.chosen
    size, definition = _size(notation, chosen[-1])
    in_group = {total: notation.target(family) for total, family in zip(alike.sums, chosen, strict=True)}
    in_group[saddle.size] = size
    if chosen[0].keys == chosen[-1].keys:
        run_mean = alike.mean.xreplace(in_group)
    else:
        run_mean = _overall_run_mean(notation, shape, alike)
    rate = _rate(alike, run_mean)
    if shape.name == "rate":
        return ClosedForm({chosen[0].name: sp.log(rate)}, rate, mean=None, p_occupied=None, definitions={})

    stand_in = sp.Dummy(positive=True)  # for the rate, so that exp(ln rate) cancels
    fields = [sp.log(rate)]
    for field in alike.fields:
        of_rate = unfold(field.xreplace({pair.fields[0]: sp.log(stand_in)}))
        fields.append(of_rate.xreplace(in_group).xreplace({stand_in: rate}).replace(sp.log, _tidy_log))
    solved = {family.name: field for family, field in zip(chosen, fields, strict=True)}

    mean = sp.S.Zero
    for piece, share in zip(pair.pieces(), alike.shares, strict=True):
        mean_on_piece = piece.low if piece.low == piece.high else run_mean
        mean += share.xreplace(in_group) * mean_on_piece
    counts_edges = pair.statistics[1:2] == (occupied,)
    return ClosedForm(
        multipliers=_in_gauge(notation, solved),
        rate=rate * notation.prior,
        mean=_factored(mean) * notation.prior,
        p_occupied=in_group[alike.sums[1]] / size if counts_edges else None,
        definitions={size: definition},
    )


def _tidy_log(argument: sp.Expr) -> sp.Expr:
    """The log of a fraction over a positive denominator as a difference, so that equal logs cancel."""
    if argument.has(sp.Function, sp.Sum):
        return sp.log(argument)
    top, bottom = sp.fraction(tidy(argument))
    return sp.log(top) - sp.log(bottom) if bottom.is_positive and bottom != 1 else sp.log(argument)


def _overall_run_mean(notation: Notation, shape: Shape, alike: Alike) -> sp.Expr:
    """Where t has only the total, all groups have one rate, which follows from the sums over them."""
    indices = [notation.index(family) for family in shape.chosen]
    apart = {index: r for index in indices if isinstance(index, sp.Symbol)}  # the free index must not be summed over
    overall = {saddle.size: notation.over_pairs(notation.allowed)}
    for total, family in zip(alike.sums, shape.chosen, strict=True):
        times_counted = len(family.parts)
        summed = notation.over_groups(family, notation.target(family)) / times_counted
        overall[total] = summed.xreplace(apart)
    return alike.mean.xreplace(overall)


def _rate(alike: Alike, run_mean: sp.Expr) -> sp.Expr:
    """The rate at which the law's run of counts has this mean."""
    of_mean = tidy(alike.rate).xreplace({saddle.lambert_rate: saddle.LAMBERT})
    rate = of_mean.xreplace({saddle.run_mean: run_mean})
    return tidy(rate) if rate.is_rational_function() and not rate.has(sp.Sum) else rate


def _factored(expression: sp.Expr) -> sp.Expr:
    """Factored, if it holds no sum."""
    return expression if expression.has(sp.Sum) else sp.factor(expression)


def _solved_product(notation: Notation, shape: Shape) -> ClosedForm:
    """The solution where the mean is a factor of the source times a factor of the target."""
    sources, targets = shape.chosen
    definitions = {}

    def nodes_in_group(family: Family, end: sp.Symbol, index: sp.Symbol, name: str) -> sp.Expr:
        if family.per_node:
            return sp.S.One
        size = indexed(sp.Symbol(name, positive=True), index)
        belongs = sp.KroneckerDelta(notation.label(family.parts[0]), index)
        definitions[size] = sp.Sum(belongs, (end, 1, notation.last(end)))
        return size

    # The source's group is n, and the target's r.
    values = {
        saddle.grand_sum: T,
        saddle.row_sum: notation.target(sources),
        saddle.rows: nodes_in_group(sources, i, n, "N__out"),
        saddle.column_sum: notation.target(targets).xreplace({n: r}),
        saddle.columns: nodes_in_group(targets, j, r, "N__in"),
    }
    general = saddle.solve_product(notation.pair)
    solved = {
        "total": general.total.xreplace(values) - sp.log(N_LAYERS if notation.layer_columns else 1),
        sources.name: general.source.xreplace(values),
        targets.name: general.target.xreplace(values),
    }
    mean = sp.Mul(*map(sp.exp, solved.values()))
    return ClosedForm(_in_gauge(notation, solved), rate=mean, mean=mean, p_occupied=None, definitions=definitions)


def microcanonical(notation: Notation) -> MicrocanonicalForms | None:
    """The ensemble with every constraint exact, if it can be counted."""
    shape = counts.countable(notation.system, notation.kind, notation.self_loops)
    if shape is None or (shape.name == "product" and notation.layer_columns):
        return None
    forms = _counted_product(notation, shape) if shape.name == "product" else _counted_alike(notation, shape)
    if notation.system.distinguishable:  # a base of 1 / t! leaves out the T! orders of the events
        return replace(forms, count=sp.factorial(T) * forms.count)
    return forms


def _counted_product(notation: Notation, shape: Shape) -> MicrocanonicalForms:
    """Matrices with given row and column sums. `count` is their summed weight."""
    count = counts.count_product()
    row_sum, column_sum = (notation.target(family) for family in shape.chosen)
    values = {saddle.grand_sum: T, saddle.row_sum: row_sum, saddle.column_sum: column_sum}
    every_margin = {
        sp.factorial(saddle.row_sum): sp.Product(sp.factorial(row_sum), (i, 1, N)),
        sp.factorial(saddle.column_sum): sp.Product(sp.factorial(column_sum), (j, 1, notation.last(j))),
    }
    return MicrocanonicalForms(
        count=count.weight.xreplace(every_margin).xreplace(values),
        mean=count.mean.xreplace(values),
        variance=sp.factor(count.variance).xreplace(values),
        definitions={},
    )


def _counted_alike(notation: Notation, shape: Shape) -> MicrocanonicalForms:
    """Groups of alike pairs, each with its events and perhaps its edges. `count` is the matrices' summed weight."""
    targets = [notation.target(family) for family in shape.chosen]
    family = shape.chosen[0]
    with_edges = len(targets) == 2
    count = counts.count_alike(notation.system.law, with_edges)
    size, definition = _size(notation, family)
    values = {saddle.size: size, counts.events: targets[0]}
    if with_edges:
        values[counts.edges] = targets[1]
    weight = sp.factor_terms(count.weight).xreplace(values)
    if family.keys:
        weight = sp.Product(weight, *notation.ranges(family))
    variance = replace(count, factorial_moment=sp.factor_terms(count.factorial_moment)).variance
    return MicrocanonicalForms(
        count=weight,
        mean=count.mean.xreplace(values),
        variance=_factored(variance).xreplace(values),
        definitions={size: definition},
    )

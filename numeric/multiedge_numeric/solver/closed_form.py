"""Multipliers from the saddle equations that `multiedge_derive.solved.saddle` has solved."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import ends_of
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved import saddle
from multiedge_derive.solved.saddle import Shape
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.lambert import rate_of_excess
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

# A target on its bound has an infinite multiplier, and the face takes that limit. This is far enough along the way
# for sums of multipliers that stay finite to have their limiting value in floats.
TINY = sp.Rational(1, 10**20)


class AlikeFunctions(NamedTuple):
    """The three steps of `saddle.Alike`, for arrays."""

    mean: generate.Function  # from the number of pairs and their sums, the mean count on the long run
    count_field: generate.Function  # from that mean and Lambert's rate, the field of t
    other_fields: generate.Function  # from the field of t, the number of pairs and their sums
    needs_lambert: bool


def closed_form(layout: Layout, targets: Targets) -> Array | None:
    """Finite multipliers in the layout's order that meet the targets on their face; None if there is no formula."""
    if layout.unit.coupled:
        return None
    shape = saddle.shape_of(layout.system, layout.data.kind, layout.data.self_loops)
    if shape is None or not targets.free.all():
        return None
    with np.errstate(all="ignore"):
        if shape.name == "alike":
            solved = _alike(layout, blocks_of(layout, shape), targets.values)
        elif shape.name == "product" and not layout.has_gaps:
            solved = _product(layout, blocks_of(layout, shape), targets.values)
        else:
            solved = None
    if solved is None:
        return None
    multipliers = np.zeros(layout.size)
    for block, values in solved.items():
        multipliers[block.span] = values
    return np.nan_to_num(multipliers, nan=0.0, posinf=0.0, neginf=0.0)


def blocks_of(layout: Layout, shape: Shape) -> list[Block]:
    """The block of each family that the shape has chosen."""
    return [next(block for block in layout.blocks if block.family == family) for family in shape.chosen]


def group_sizes(layout: Layout, block: Block) -> Array:
    """The pairs in each group of a block that has one term, each weighted by its prior."""
    link = next(link for link in layout.links if link.block is block)
    grid = Grid.of(layout, [])
    sizes = np.zeros(layout.size)
    for pairs, weights in grid.tiles():
        log_prior = pairs.offset()
        prior = 1.0 if log_prior is None else np.exp(log_prior)
        sizes[block.span] += pairs.by_group(link, weights * pairs.inside * prior)
    return grid.per_member(sizes)[block.span]


def _alike(layout: Layout, blocks: list[Block], targets: Array) -> dict[Block, Array] | None:
    """The multipliers where the pairs of each group are alike. `blocks` has one block for each statistic, t first."""
    with generate.deriving():
        functions = _alike_functions(layout.pair)
    if functions is None:
        return None
    by_group = [group_sizes(layout, blocks[-1]), *(targets[block.span] for block in blocks)]
    one_rate = blocks[0].groups.size != blocks[-1].groups.size  # t has only its total, so the groups are pooled
    by_rate = [np.array([values.sum()]) for values in by_group] if one_rate else by_group

    (mean,) = functions.mean(*by_rate)
    mean = np.nan_to_num(np.atleast_1d(mean), nan=0.0)  # no pair is on the run, so any rate will do
    rate = rate_of_excess(np.maximum(mean - 1, 0.0)) if functions.needs_lambert else mean

    (field,) = functions.count_field(mean, rate)
    field = np.nan_to_num(field, nan=-np.inf, neginf=-np.inf)
    converges = field < float(layout.pair.field_limit)
    field = np.where(converges, field, np.log(float(TINY)))
    fields: list[Any] = [field, *functions.other_fields(field, *by_group)]
    return dict(zip(blocks, fields, strict=True))


@cache
def _alike_functions(pair: PairLaw) -> AlikeFunctions | None:
    alike = saddle.solve_alike(pair)
    if alike is None:
        return None
    size_and_sums = (saddle.size, *alike.sums)
    other_fields = tuple(_floored(field) for field in alike.fields)
    functions = AlikeFunctions(
        mean=generate.lambdified(size_and_sums, (alike.mean,)),
        count_field=generate.lambdified((saddle.run_mean, saddle.lambert_rate), (_log_of_fraction(alike.rate),)),
        other_fields=generate.lambdified((pair.fields[0], *size_and_sums), other_fields),
        needs_lambert=alike.rate.has(saddle.lambert_rate),
    )
    if functions.needs_lambert:
        rate_of_excess(np.ones(1))  # its first call derives its own formula, which counts as deriving too
    return functions


def _log_of_fraction(fraction: sp.Expr) -> sp.Expr:
    """ln(numerator) - ln(denominator), which stays finite when either of them reaches 0."""
    numerator, denominator = sp.fraction(fraction)
    if numerator.could_extract_minus_sign():
        numerator, denominator = -numerator, -denominator
    return _floored(sp.log(numerator, evaluate=False)) - _floored(sp.log(denominator, evaluate=False))


def _floored(expression: sp.Expr) -> sp.Expr:
    """The expression with the argument of each logarithm kept from falling below TINY."""

    def floored_log(argument: sp.Expr) -> sp.Expr:
        if argument.is_number:
            return sp.log(argument)
        return sp.log(sp.Max(argument, TINY, evaluate=False))

    return expression.replace(sp.log, floored_log)


def _product(layout: Layout, blocks: list[Block], targets: Array) -> dict[Block, Array]:
    """The multipliers where a pair's mean is a product. `blocks` has the sources' block, and then the targets'."""
    with generate.deriving():
        function = _product_function(layout.pair)
    total_block, total = layout.blocks[0], targets[0]
    margins = [targets[block.span] for block in blocks]
    sources, targets_of_group = (_nodes_in_groups(layout, block) for block in blocks)
    members = [sources, targets_of_group / layout.data.n_layers]  # a source meets the targets of its own layer only
    return dict(zip([total_block, *blocks], function(total, *margins, *members), strict=True))


def _nodes_in_groups(layout: Layout, block: Block) -> Array:
    """How many positions each group has, for a block that groups pairs by one of their ends."""
    is_row = "source" in ends_of(block.family.keys[0].expression)
    nodes = layout.data.origins if is_row else layout.data.destinations
    return np.bincount(block.groups.of(0, nodes, nodes), minlength=block.groups.size)


@cache
def _product_function(pair: PairLaw) -> generate.Function:
    arguments = (saddle.grand_sum, saddle.row_sum, saddle.column_sum, saddle.rows, saddle.columns)
    multipliers = tuple(_floored(multiplier) for multiplier in saddle.solve_product(pair))
    return generate.lambdified(arguments, multipliers)

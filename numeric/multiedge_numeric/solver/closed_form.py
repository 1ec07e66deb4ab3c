"""Multipliers from the saddle equations that `multiedge_derive.solved.saddle` has solved."""

from functools import cache

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import ends_of
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved import saddle as closed
from multiedge_derive.solved.saddle import Shape
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Block, Layout
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

# A target on its bound has an infinite multiplier, and the face takes that limit. This is far enough along the way
# for sums of multipliers that stay finite to have their limiting value in floats.
TINY = sp.Rational(1, 10**20)


def closed_form(layout: Layout, targets: Targets) -> Array | None:
    """Finite multipliers in the layout's order that meet the targets on their face; None if there is no formula."""
    shape = closed.shape_of(layout.system, layout.data.kind, layout.data.self_loops)
    if shape is None or shape.name == "rate" or not targets.free.all():
        return None
    if shape.name == "product" and layout.has_gaps:
        return None
    with np.errstate(all="ignore"):
        solved = (_product if shape.name == "product" else _alike)(layout, blocks_of(layout, shape), targets.values)
    if solved is None:
        return None
    multipliers = np.zeros(layout.size)
    for block, values in solved.items():
        multipliers[block.span] = values
    return np.nan_to_num(multipliers, nan=0.0, posinf=0.0, neginf=0.0)


def blocks_of(layout: Layout, shape: Shape) -> list[Block]:
    return [next(block for block in layout.blocks if block.family == family) for family in shape.chosen]


def group_sizes(layout: Layout, block: Block) -> Array:
    """The pairs in each group of a block that has one term, each weighted by its prior."""
    link = next(link for link in layout.links if link.block is block)
    grid, sizes = Grid.of(layout, []), np.zeros(layout.size)
    for pairs, weights in grid.tiles():
        prior = pairs.offset()
        sizes[block.span] += pairs.by_group(link, weights * pairs.inside * (1.0 if prior is None else np.exp(prior)))
    return grid.per_member(sizes)[block.span]


def _alike(layout: Layout, blocks: list[Block], values: Array) -> dict[Block, Array] | None:
    with generate.deriving():
        functions = _alike_functions(layout.pair)
    if functions is None:
        return None
    mean_of, field_of, others_of, needs_lambert = functions
    sums = [group_sizes(layout, blocks[-1]), *(values[block.span] for block in blocks)]
    shared = blocks[0].groups.size != blocks[-1].groups.size  # one rate for every group
    (mean,) = mean_of(*([np.array([part.sum()]) for part in sums] if shared else sums))
    mean = np.nan_to_num(np.atleast_1d(mean), nan=0.0)  # no pair is on the run, so any rate will do
    rate = mean
    if needs_lambert:
        from multiedge_numeric.kernels.lambert import rate_of_excess

        rate = rate_of_excess(np.maximum(mean - 1, 0.0))
    field = np.nan_to_num(field_of(mean, rate)[0], nan=-np.inf, neginf=-np.inf)
    field = np.where(field < float(layout.pair.field_limit), field, np.log(float(TINY)))
    return dict(zip(blocks, [field, *others_of(field, *sums)], strict=True))


@cache
def _alike_functions(pair: PairLaw) -> tuple[generate.Function, generate.Function, generate.Function, bool] | None:
    if (alike := closed.solve_alike(pair)) is None:
        return None
    sums = (closed.size, *alike.sums)
    top, bottom = sp.fraction(alike.rate)
    top, bottom = (-top, -bottom) if top.could_extract_minus_sign() else (top, bottom)
    field = _floored(sp.log(top, evaluate=False)) - _floored(sp.log(bottom, evaluate=False))
    functions = (
        generate.lambdified(sums, (alike.mean,)),
        generate.lambdified((closed.run_mean, closed.lambert_rate), (field,)),
        generate.lambdified((pair.fields[0], *sums), tuple(map(_floored, alike.fields))),
    )
    if lambert := alike.rate.has(closed.lambert_rate):
        from multiedge_numeric.kernels.lambert import rate_of_excess

        rate_of_excess(np.ones(1))  # derives its own formula
    return (*functions, lambert)


def _floored(expression: sp.Expr) -> sp.Expr:
    return expression.replace(sp.log, lambda x: sp.log(x if x.is_number else sp.Max(x, TINY, evaluate=False)))


def _product(layout: Layout, blocks: list[Block], values: Array) -> dict[Block, Array]:
    with generate.deriving():
        function = _product_function(layout.pair)
    members = []
    for block in blocks:
        is_row = "source" in ends_of(block.family.keys[0].expression)
        nodes = layout.data.origins if is_row else layout.data.destinations
        members.append(np.bincount(block.groups.of(0, nodes, nodes), minlength=block.groups.size))
    found = function(values[0], *(values[block.span] for block in blocks), *members)
    return dict(zip([layout.blocks[0], *blocks], found, strict=True))


@cache
def _product_function(pair: PairLaw) -> generate.Function:
    arguments = (closed.grand_sum, closed.row_sum, closed.column_sum, closed.rows, closed.columns)
    return generate.lambdified(arguments, tuple(map(_floored, closed.solve_product(pair))))

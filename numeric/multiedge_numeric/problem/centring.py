"""Centring: taking off a coefficient what other constraints already fix.

A year or a timestamp is nearly constant, so its constraint all but repeats the total, and floats lose what tells the
two apart. Where the declarations prove that free multipliers absorb an offset, it is taken off before anything is
summed. A sample of pairs only chooses the amount: any amount gives the same ensemble.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import Indicator
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block, Link
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.shifts import Shift, absorbed_coefficient, parent_groups, sole_statistic, statistic_of
from multiedge_numeric.problem.targets import Targets

FAR = 10  # a coefficient is centred if it lies this many times its range from 0
ALL_BUT = 1e-3  # it all but repeats other coefficients if they leave less than this share of it
ROUNDING = 64 * np.finfo(float).eps  # values that differ by less, relatively, may differ by their arithmetic alone
COARSEST = 1e-5  # the largest share of a coefficient's range that its rounding may be


class _Absorber(NamedTuple):
    block: Block
    parents: Array


def centred(layout: Layout, targets: Targets) -> tuple[Layout, Targets]:
    """The same problem with centred coefficients; or these very objects, if none needs it."""
    declared = layout
    for block in declared.blocks:
        at_infinity = targets.held_limits is not None and targets.held_limits[block.span].any()
        if block.plain or at_infinity:
            continue
        for term in range(len(block.family.constraint.terms)):
            layout = _with_term_centred(layout, block, term, targets.free)
    if layout is declared:
        return layout, targets
    return layout, centred_targets(layout, targets)


def centred_targets(layout: Layout, declared: Targets) -> Targets:
    """What was observed is summed afresh with the centred coefficients, since the declared sums have lost digits."""
    if layout.data.observed:
        observed = layout.observed_sums
        changes = np.where(declared.free, declared.values - layout.declared.observed_sums, 0.0)
        values = observed + layout.shifts.centred_sums(changes)
    else:
        values = layout.shifts.centred_sums(declared.values)
    return replace(declared, values=np.where(declared.free, values, 0.0), before_centring=declared)


def may_absorb(block: Block, absorber: Block, free: Array) -> bool:
    """Whether its multipliers are free to take up a shift of the block, and it will not be shifted afterwards."""
    is_settled = absorber.plain is not None or absorber.start < block.start
    return is_settled and sole_statistic(absorber) is not None and bool(free[absorber.span].all())


def _with_term_centred(layout: Layout, block: Block, term: int, free: Array) -> Layout:
    """Take off what earlier coefficients explain, if that is nearly all; and then what is left of an offset."""

    def link() -> Link:
        return [link for link in layout.links if link.block is block][term]

    absorbers = _absorbers(layout, link(), free)
    plain = [absorber for absorber in absorbers if absorber.block.plain]
    coarsest = sorted(plain, key=lambda absorber: absorber.block.groups.size)[:1]
    with_data = [absorber for absorber in absorbers if not absorber.block.plain]
    before = layout

    if with_data:
        for shift in _explained(layout, link(), with_data, has_constant=bool(coarsest)):
            layout = layout.shifted(shift)
    if coarsest and (offset := _offset(layout, link())):
        absorber, parents = coarsest[0]
        factor = sp.Rational(absorbed_coefficient(link(), absorber, layout.links))
        layout = layout.shifted(Shift(block, link().statistic, absorber, offset / factor, parents))
    if layout is not before:
        _check_resolved(layout, link())
    return layout


def _absorbers(layout: Layout, link: Link, free: Array) -> list[_Absorber]:
    """The blocks of the link's statistic whose groups lie within its own."""
    found = []
    for other in layout.blocks:
        if sole_statistic(other) == statistic_of(link) and may_absorb(link.block, other, free):
            parents = parent_groups(link.block, other)
            if parents is not None:
                found.append(_Absorber(other, parents))
    return found


def _sampled(layout: Layout, coefficient: sp.Expr) -> Array:
    """An expression on the sampled pairs that are in the model."""
    sample = layout.declared.sample
    values = np.broadcast_to(sample.value(coefficient, "A coefficient"), sample.shape)
    return values if sample.inside.all() else values[np.broadcast_to(sample.inside, sample.shape)]


def _offset(layout: Layout, link: Link) -> sp.Rational:
    """A round number that leaves the coefficient positive and about as large as its range; 0 if it is so already.

    A coefficient of one sign has a target that is no small difference of large terms.
    """
    constant, varying = link.coefficient.as_coeff_Add(rational=True)  # a typed offset is taken off exactly
    values = _sampled(layout, varying)
    if not len(values):
        return sp.S.Zero
    low, high = values.min(), values.max()
    spread = high - low
    is_constant = spread <= ROUNDING * abs(low)
    if is_constant or abs(low + float(constant)) <= FAR * spread:
        return sp.S.Zero
    return constant + _rounded(low - spread, spread)


def _rounded(value: float, within: float) -> sp.Rational:
    """A number with few bits, so that a float holds it exactly, that is nearer than this to the value."""
    step = sp.Integer(2) ** math.floor(math.log2(within))
    return step * round(value / float(step))


def _explained(layout: Layout, link: Link, absorbers: list[_Absorber], has_constant: bool) -> list[Shift]:
    """Shifts by least squares, where the coefficient all but repeats others, as the square of a year does the year."""
    own = _sampled(layout, link.coefficient)
    if not len(own):
        return []
    others = [absorbed_coefficient(link, absorber.block, layout.links) for absorber in absorbers]
    columns = np.column_stack([_sampled(layout, other) for other in others])
    if has_constant:
        own, columns = own - own.mean(), columns - columns.mean(axis=0)
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    amounts = np.linalg.lstsq(columns / sizes, own, rcond=ALL_BUT**2)[0] / sizes
    left = np.abs(own - columns @ amounts).max()
    if left >= ALL_BUT * np.abs(own).max():
        return []

    # What repeats others exactly is left alone: only its rounding would remain, and pass for data.
    declared = layout.declared
    their_units = declared.units[[absorber.block.start for absorber in absorbers]]
    own_size = np.abs(_sampled(declared, link.declared.coefficient)).max()
    if left <= ROUNDING * (own_size + np.abs(amounts) @ their_units):
        return []
    return [
        Shift(link.block, link.statistic, absorber.block, _rounded(amount, left / size), absorber.parents)
        for absorber, amount, size in zip(absorbers, amounts, sizes, strict=True)
        if abs(amount) * size > left
    ]


def _check_resolved(layout: Layout, link: Link) -> None:
    """Refuse a coefficient whose own arithmetic rounds away what varies."""
    rounded = [term for term in sp.Add.make_args(link.coefficient) if not _is_exact(term)]
    size = max((np.abs(_sampled(layout, term)).max() for term in rounded), default=0.0)
    spread = np.ptp(_sampled(layout, link.coefficient))
    if np.finfo(float).eps * size > COARSEST * spread:
        raise InputError(
            f"Constraint {link.block.family.name!r} has coefficients of about {size:.1e}, and what tells it from the "
            f"other constraints is about {spread:.1e}, which floats cannot resolve. Subtract a typical value from the "
            "data before any other arithmetic, as in (target.year - 2000)**2."
        )


def _is_exact(term: sp.Expr) -> bool:
    """Whether it is a number or a column as it was given, perhaps on some pairs only."""
    value = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if not isinstance(factor, Indicator)))
    return bool(value.is_number or value.is_Symbol or (-value).is_Symbol)

"""The part of a saved fit that keeps the digits which multipliers lose when large offsets are put back into them."""

import re
from dataclasses import replace

import numpy as np
import sympy as sp

from multiedge.saved.container import Fields, HeaderObject, Writer, ensure
from multiedge.saved.families import SavedVectors, read_solution, write_solution
from multiedge_derive.language.parser import write as written
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.centring import may_absorb
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.shifts import Shift, parent_groups, sole_statistic, statistic_of
from multiedge_numeric.problem.targets import Targets

FRACTION = re.compile(r"-?[0-9]{1,300}(/[1-9][0-9]{0,299})?")  # within the range of floats
AGREEMENT = 1e-12  # between the declared and the centred vectors, relative to the sizes of their terms


def write(fitted: Ensemble, out: Writer) -> Fields:
    """The header's key `centred`, if the fit has any shift."""
    shifts = [_fields(shift, fitted.layout) for shift in fitted.layout.shifts]
    return {"centred": {"shifts": shifts, **write_solution(fitted, out, "centred")}} if shifts else {}


def _fields(shift: Shift, layout: Layout) -> Fields:
    return {
        "family": shift.block.family.name,
        "statistic": written(layout.pair.statistics[shift.statistic]),
        "absorber": shift.absorber.family.name,
        "amount": str(shift.amount),
    }


def read(section: HeaderObject, layout: Layout, declared: Targets, resources: Resources) -> tuple[Layout, SavedVectors]:
    """The centred layout and its vectors."""
    for fields in section.sections("shifts"):
        layout = layout.shifted(_shift(fields, layout, declared))
    ensure(bool(layout.shifts), "the centred solution has no shift")
    vectors = read_solution(section, layout, resources)
    same_free = np.array_equal(vectors.targets.free, declared.free)
    ensure(same_free and np.array_equal(vectors.targets.held, declared.held), "the centred solution holds other values")
    targets = replace(declared, values=vectors.targets.values, before_centring=declared)
    return layout, SavedVectors(targets, vectors.directions, vectors.multipliers)


def _shift(fields: HeaderObject, layout: Layout, targets: Targets) -> Shift:
    """Only a shift that provably leaves the model as it is."""
    block, absorber = (_block(layout, fields.get(key, str)) for key in ("family", "absorber"))
    amount = fields.get("amount", str)
    ensure(FRACTION.fullmatch(amount) is not None, "the amount of a shift is not a fraction")
    parents = parent_groups(block, absorber)
    statistic = fields.get("statistic", str)
    terms = [link for link in layout.links if link.block is block and written(link.declared.statistic) == statistic]
    in_order = not block.plain and all(shift.block.start <= block.start for shift in layout.shifts)
    same_statistic = bool(terms) and sole_statistic(absorber) == statistic_of(terms[0])
    is_absorbed = parents is not None and same_statistic and may_absorb(block, absorber, targets.free)
    ensure(in_order and is_absorbed, f"{absorber.family.name} cannot absorb a shift of {block.family.name}")
    assert parents is not None
    return Shift(block, terms[0].statistic, absorber, sp.Rational(amount), parents)


def _block(layout: Layout, name: str) -> Block:
    named = [block for block in layout.blocks if block.family.name == name]
    ensure(bool(named), "a shift names a family that the model lacks")
    return named[0]


def agrees(fitted: Ensemble, declared: SavedVectors) -> bool:
    """Whether the declared vectors in the file are what the centred ones come to."""
    shifts, found = fitted.layout.shifts, fitted.declared
    free = fitted.targets.free
    if len(found.face.directions) != len(declared.directions):
        return False
    return (
        _close(found.multipliers, declared.multipliers, fitted.multipliers)
        and _close(shifts.declared_sums(fitted.targets.values) * free, declared.targets.values, _sizes(fitted))
        and all(map(_close, found.face.directions, declared.directions, fitted.face.directions))
    )


def _sizes(fitted: Ensemble) -> Array:
    """About the sizes of the terms of each declared target, which may cancel."""
    floor = 0.0 if fitted.layout.data.real_valued else 1.0
    return fitted.layout.declared.units * max(fitted.events, floor)


def _close(found: Array, saved: Array, terms: Array) -> bool:
    return bool((np.abs(found - saved) <= AGREEMENT * (np.abs(found) + np.abs(terms))).all())

"""Multipliers to start from at new values of the parameters. They decide only how many steps a fit takes."""

from collections.abc import Sequence

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.likelihood.derivatives import ParameterScore, Value
from multiedge_numeric.problem.layout import Layout, Pairs

SHARES = (1.0, 0.5, 0.0)  # of the tangent, tried in turn: the whole of it may leave the domain


def guesses(score: ParameterScore, tangents: Array, changes: Array, layout: Layout) -> list[Array]:
    """For `layout`, whose parameters differ by `changes` from those of the score's ensemble."""
    before = score.ensemble
    found = []
    for share in SHARES[:1] if score.moves_fields and not score.moves_law else SHARES:
        moved = before.multipliers + share * changes @ tangents
        guess = carried(moved, before.layout, layout)
        if score.moves_fields:
            guess = _matched(score, _predicted_fields(score, moved, share * changes), guess, layout)
        found.append(guess)
    return found


def carried(multipliers: Array, old: Layout, new: Layout) -> Array:
    """The same declared multipliers in a layout that may be centred differently."""
    return new.shifts.centred_multipliers(old.shifts.declared_multipliers(multipliers))


def _predicted_fields(score: ParameterScore, moved: Array, changes: Array) -> list[Value]:
    """On the sampled pairs, to first order. Along the profile, fields change far less than multipliers do."""
    sample = score.ensemble.layout.sample
    fields = _fields(sample, moved)
    for name, change in zip(score.names, changes, strict=True):
        fields = [field + change * rate for field, rate in zip(fields, score.fields_by(sample, name), strict=True)]
    return fields


def _matched(score: ParameterScore, wanted: list[Value], guess: Array, layout: Layout) -> Array:
    """The guess, with whole blocks rescaled and global multipliers refitted so as to come nearest to these fields."""
    before = score.ensemble
    laws = PairLaws(before, before.layout.sample)
    variances = dict(zip(laws.pair.field_pairs, laws.moments.covariances, strict=True))
    weights = [np.sqrt(np.nan_to_num(variances[k, k], posinf=0.0).clip(0)) for k in range(len(wanted))]

    def weighted(fields: Sequence[Value]) -> Array:
        return np.concatenate([weight * field for weight, field in zip(weights, fields, strict=True)])

    directions = []
    for block in layout.blocks:
        if before.targets.free[block.start] and not (block.plain and block.family.keys):
            direction = np.zeros(layout.size)
            direction[block.span] = guess[block.span] if block.family.keys else 1.0
            directions.append(direction)
    if not directions:
        return guess
    columns = np.column_stack([weighted(layout.sample.fields(direction)) for direction in directions])
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    gaps = weighted(wanted) - weighted(_fields(layout.sample, guess))
    if not (np.isfinite(columns).all() and np.isfinite(gaps).all()):
        return guess
    amounts = np.linalg.lstsq(columns / sizes, gaps, rcond=None)[0] / sizes
    return guess + amounts @ np.array(directions)


def _fields(pairs: Pairs, multipliers: Array) -> list[Value]:
    """With the prior."""
    fields = pairs.fields(multipliers)
    for member, offset in enumerate(pairs.offsets()):
        fields[member] = fields[member] + offset
    return fields

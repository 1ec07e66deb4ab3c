"""Checking a direction on all pairs. Whatever its origin, it counts as a limit or as a proof only after that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.infeasible import infeasible
from multiedge_numeric.boundary.states import OUTSIDE, allows, needs_event
from multiedge_numeric.boundary.tops import STRICT, Extreme, extreme, far_slope, least_step
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

TIE = 1e-13  # a given target this close to its bound, relatively, is at it,
STEP_SHARE = 1e-3  # provided that the gap is also under this share of what one event can make
PROOF_MARGIN = 0.1  # of the tolerance. A smaller gap proves nothing: a fit may still come that close
SWEEP_CELLS = 200_000_000  # the largest grid on which a direction is checked
TOTAL = 0  # the place of `total` among the multipliers, and of its block among the blocks


class _Tile(NamedTuple):
    """Some pairs, and a direction's fields on them. A cell that stands for no pair is OUTSIDE."""

    states: Array
    fields: list[Array]
    sizes: list[Array]
    weights: Array


def term_sizes(layout: Layout, targets: Targets) -> Array:
    """For each target, the size of the numbers that it was computed from, and so of its rounding."""
    _, when_empty = layout.when_empty
    return (
        np.maximum(np.abs(targets.values), np.abs(targets.declared.values))
        + np.abs(when_empty)
        + np.abs(layout.known_sums)
    )


def is_tied(gaps: Array, sizes: Array, step: float) -> Array:
    """Whether given targets that fall short of their bounds by these gaps do so by rounding alone."""
    return (np.abs(gaps) <= TIE * sizes) & (gaps <= STEP_SHARE * step)


def is_new_limit(face: Face, direction: Array, targets: Targets) -> bool:
    """Whether the targets are at their bound along a direction, and that rules out some count."""
    layout = face.layout
    grid = Grid.of(layout, [direction, *face.directions])
    if grid.n_cells > SWEEP_CELLS:
        return False
    most = n_occupied = 0.0
    step = np.inf
    narrows = False
    for pairs, weights in grid.cells():
        tile = _tile(face, direction, pairs, weights)
        applied, proved = _both_ways(face, direction, tile)
        for top, kept in (applied, proved):
            if np.isinf(top).any() or ((kept == OUTSIDE) & (tile.states != OUTSIDE)).any():
                return False
        narrows |= bool((applied.kept != tile.states).any())
        most += float((proved.top * weights).sum())
        n_occupied += float((weights * ((tile.states != OUTSIDE) & _needs_event(face, applied, proved))).sum())
        step = min(step, least_step(tile.fields, [TIE * size for size in tile.sizes]))
    if targets.observed:
        return narrows and _edges_on_top(face, direction) == n_occupied
    size = np.abs(direction) @ term_sizes(layout, targets)
    return narrows and bool(is_tied(most - direction @ targets.values, size, step))


def _edges_on_top(face: Face, direction: Array) -> int | None:
    """If every edge is at its top, the number of them whose top rules out 0."""
    n_occupied = 0
    for pairs, counts in face.layout.edges():
        applied, proved = _both_ways(face, direction, _tile(face, direction, pairs, np.ones(pairs.shape)))
        if not _on_top(face, applied, proved, counts).all():
            return None
        n_occupied += int(np.sum(np.broadcast_to(_needs_event(face, applied, proved), pairs.shape)))
    return n_occupied


def _tile(face: Face, direction: Array, pairs: Pairs, weights: Array) -> _Tile:
    states = face.states(pairs) * (weights > 0)
    return _Tile(states, pairs.fields(direction), pairs.fields(direction, sizes=True), weights)


def _both_ways(face: Face, direction: Array, tile: _Tile) -> tuple[Extreme, Extreme]:
    """The tops as a face will apply them, and with no ties but those of rounding.

    The entries of a direction were solved for together, so each has the rounding of the largest.
    """
    largest = np.abs(direction * face.layout.units).max()
    sizes = [size + largest * (size > 0) for size in tile.sizes]
    applied = extreme(face.pair, tile.states, tile.fields, tile.sizes)
    return applied, extreme(face.pair, tile.states, tile.fields, sizes, STRICT)


def _on_top(face: Face, applied: Extreme, proved: Extreme, counts: Array) -> Array:
    return allows(face.pair, applied.kept, counts) & allows(face.pair, proved.kept, counts)


def _needs_event(face: Face, applied: Extreme, proved: Extreme) -> Array:
    return needs_event(face.pair, applied.kept) | needs_event(face.pair, proved.kept)


def refuse_if_broken(face: Face, direction: Array, targets: Targets, tolerance: float) -> None:
    """Raise if direction . targets is more than direction . constraints can be on any network of the face."""
    layout = face.layout
    if not direction.any() or not np.isfinite(direction).all():
        return
    direction = direction / np.abs(direction * layout.units).max()
    grid = Grid.of(layout, [direction, *face.directions])
    if grid.n_cells > SWEEP_CELLS:
        return

    def tiles() -> Iterator[_Tile]:
        return (_tile(face, direction, pairs, weights) for pairs, weights in grid.cells())

    if targets.free[TOTAL]:  # it must cancel any gain from one more event on a heavy pair, or that top is infinite
        steepest = np.max([_far_slopes(face, tile).max(initial=0.0) for tile in tiles()])
        if not np.isfinite(steepest):
            return
        direction[TOTAL] -= steepest
    most = flat_noise = 0.0
    for tile in tiles():
        most += float((extreme(face.pair, tile.states, tile.fields, tile.sizes, STRICT).top * tile.weights).sum())
        flat_noise = max(flat_noise, STRICT * np.where(_far_slopes(face, tile) == 0, sum(tile.sizes), 0.0).max())

    # A slope that was taken for flat may be as large as its noise, and gain that much from every event.
    rounding = TIE * np.abs(direction) @ term_sizes(layout, targets) + flat_noise * abs(targets.values[TOTAL])
    margin = PROOF_MARGIN * tolerance * (np.abs(direction) @ targets.scales)
    if direction @ targets.values - most > margin + rounding:
        raise infeasible(layout, targets, direction, most, face)


def _far_slopes(face: Face, tile: _Tile) -> Array:
    return far_slope(face.pair, tile.states, tile.fields, [STRICT * size for size in tile.sizes])

"""Linear programs over directions of the multipliers: the general test for a limit, and for infeasibility.

Far along a direction d, the dual's slope is the sum of the pairs' tops less d . targets. A top is a maximum, so it is
not linear in d, but it becomes so with one more unknown u for each cell of the grid, which must lie above the cell:

    height of p under d  -  u   <=  0      for each point p that the cell's state allows
    slope of the ray under d    <=  0      if the state allows the ray; else the top is infinite
    weights . u  -  d . targets <=  b      where a cell's weight is its number of pairs

With b = -1, any solution is a direction along which the dual falls: a proof that the targets are out of reach.
With b = 0 and targets in reach, each u has to be its cell's top, so d is a limit or changes nothing. Minimising the
sum of the first two kinds of row then pushes as many counts as possible below their tops, and so rules them out.
A unit has such rows for each of its arcs: see `legs`.

The programs treat the members of a class alike. That loses nothing when they have the same targets; on a coarser grid,
whatever is found is still valid. They work in floats to a tolerance, so what they find is a guess for `proofs`.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.search.corners import Counts
from multiedge_numeric.boundary.search.legs import Legs
from multiedge_numeric.boundary.states import OUTSIDE, statistics_at
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

SECONDS = 60.0  # for one search, however many programs it solves
MAX_CUTS = 60  # rounds of cutting planes; each about halves the range in which a peak may lie
LENGTH_COST = 1e-6  # of a limit's direction, against the depth by which it rules counts out: keeps it sparse
TOTAL_LENGTH = 0.5  # the length of `total`, where any other multiplier has 1: on a tie, it beats a list of nodes
COST_SCALE = 100  # multiplies every cost, which lifts the smallest further above the solver's absolute tolerance
NOISE = 1e-11  # entries of a solution this small, relative to the largest, are set to 0
REFINED, REFINING_STEPS = 1e-6, 500  # the tolerance and the most steps of the solve that takes that noise out of ties
LARGEST_ENTRY = 1e9  # a row with a larger one is scaled down, since the solver refuses huge numbers
SOLVED, OUT_OF_TIME, NO_SOLUTION = 0, 1, 2  # statuses of `linprog`; any other is a failure


class Undecided(Exception):
    """A search ended without showing whether there is a direction. The text completes "the linear program ..."."""


class TimedOut(Undecided):
    """It would take as long again."""


class _Cells(NamedTuple):
    """A list of cells of a grid."""

    i: Array  # the pair that represents each
    j: Array
    states: Array
    weights: Array  # how many pairs it stands for


class Program:
    """The linear programs on one grid and one face.

    Their first unknowns are the direction: one entry for each shared multiplier that is `usable`, measured in the
    layout's units. Only the cells that those multipliers touch are listed, in `pairs`, `states` and `weights`.
    Each search returns a direction over all the layout's multipliers, or None if there is none, or raises `Undecided`.
    """

    def __init__(self, grid: Grid, face: Face, usable: Array) -> None:
        self.grid = grid
        self.layout = layout = grid.layout
        is_unknown = grid.summed(usable) > 0
        cells = _touched_cells(grid, face, is_unknown[grid.index].astype(float))
        by_key = np.argsort(self._keys(Pairs(layout, cells.i, cells.j)), kind="stable")  # a short list runs by node
        cells = _Cells(*(values[by_key] for values in cells))
        self.pairs = Pairs(layout, cells.i, cells.j)
        self.states = cells.states
        self.weights = cells.weights

        unknowns = np.flatnonzero(is_unknown)
        from_shared = sparse.csr_array((1 / layout.units, (np.arange(layout.size), grid.index)))
        self._to_multipliers = from_shared[:, unknowns]
        to_fields = [matrix @ self._to_multipliers for matrix in self.pairs.design()]  # one for each statistic
        self._lengths = np.where(unknowns == 0, TOTAL_LENGTH, grid.copies[unknowns])
        self._legs = Legs(layout.pair, self.states, to_fields)
        self._deadline = time.monotonic() + SECONDS

    def broken_inequality(self, targets: Array) -> Array | None:
        """The shortest direction along which the dual falls without end."""

        def solved(corners: list[Counts]) -> Array | None:
            rows = sparse.vstack([self._below_tops(corners), self._slope_of_dual(targets)], format="csr")
            n_rows, n_unknowns = rows.shape
            at_most = np.zeros(n_rows)
            at_most[-1] = -1.0  # the dual's slope; any negative number would do, since a direction can be scaled
            return self._solve(rows, at_most, costs=np.zeros(n_unknowns), length_cost=1.0, longest=None)

        return self._search(solved)

    def limit_of_targets(self, targets: Array) -> Array | None:
        """A direction along which the dual never rises, and that leaves some counts below the top of their pair."""

        def solved(corners: list[Counts]) -> Array | None:
            below = self._below_tops(corners)
            rows = sparse.vstack([below, self._slope_of_dual(targets)], format="csr")
            return self._solve(rows, np.zeros(rows.shape[0]), below.sum(axis=0), LENGTH_COST, longest=1.0)

        return self._search(solved) if len(self.weights) else None

    def limit_of_network(self) -> Array | None:
        """The same for observed targets, which are at a limit exactly if every observed count is at its pair's top.

        So the rows of the observed counts must be 0, and those of the corners at most 0.
        """
        if not len(self.weights):
            return None
        seen = self._legs.seen(*self._observed())
        if isinstance(self.layout.pair, PairLaw):
            return self._limit_of_single_counts(seen.counts[0])
        at_top = self._with_levels(seen.counts, seen.flat)

        def solved(corners: list[Counts]) -> Array | None:
            rows = self._below_tops(corners)
            return self._solve(rows, np.zeros(rows.shape[0]), rows.sum(axis=0), LENGTH_COST, longest=1.0, level=at_top)

        return self._search(solved, seen.counts)

    def _limit_of_single_counts(self, seen: Counts) -> Array | None:
        """Their tops need no unknowns. Heights are measured from one observed count of each cell, its *anchor*."""
        (leg,) = self._legs.each
        _, firsts = np.unique(seen.cells, return_index=True)
        anchors = statistics_at(leg.law, seen.counts[firsts])

        def from_anchors(own: Counts) -> sparse.csr_array:
            return _with_entries(leg.heights(own.cells, statistics_at(leg.law, own.counts) - anchors[own.cells]))

        def solved(corners: list[Counts]) -> Array | None:
            rows = sparse.vstack([from_anchors(*corners), _with_entries(leg.slopes())], format="csr")
            at_most = np.zeros(rows.shape[0])
            return self._solve(rows, at_most, rows.sum(axis=0), LENGTH_COST, longest=1.0, level=from_anchors(seen))

        return self._search(solved, [seen])

    def _search(self, solved: Callable[[list[Counts]], Array | None], seen: list[Counts] | None = None) -> Array | None:
        """Solve with more and more corners of each leg, until no curve rises above them."""
        legs = self._legs.each
        corners = [leg.first_corners(seen[n] if seen else None) for n, leg in enumerate(legs)]
        for _ in range(MAX_CUTS):
            found = solved(corners)
            if found is None:
                return None
            more = [leg.with_higher(own, found) for leg, own in zip(legs, corners, strict=True)]
            if all(len(new.cells) <= len(old.cells) for new, old in zip(more, corners, strict=True)):
                return np.asarray(self._to_multipliers @ found)
            corners = more
        raise Undecided(f"was not settled after {MAX_CUTS} rounds")

    def _observed(self) -> tuple[Array, Array]:
        """Cells, and the counts that some pair of each was observed with."""
        keys = self._keys(self.pairs)
        all_cells, all_counts = [], []
        n_edges = np.zeros(len(keys))
        for pairs, counts in self.layout.edges():
            if self.layout.data.real_valued:  # with t the only statistic, all that matters is that they are not 0
                counts = np.ones(len(counts), np.int64)
            if self.layout.unit.is_dyad:  # a cell is listed from its earlier class to its later one
                is_turned = self.grid.rows.of_node[pairs.i] > self.grid.columns.of_node[pairs.j]
                counts = np.where(is_turned, counts[::-1], counts)
            wanted = self._keys(pairs)
            places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            is_listed = keys[places] == wanted
            all_cells.append(places[is_listed])
            all_counts.append(counts[..., is_listed])
            np.add.at(n_edges, places[is_listed], 1)
        with_empty_pair = np.flatnonzero(n_edges < self.weights)
        empty = self.pairs.counts(None)[:, with_empty_pair]
        all_counts.append(empty if self.layout.unit.coupled else empty[0])
        return np.concatenate([*all_cells, with_empty_pair]), np.concatenate(all_counts, axis=-1)

    def _keys(self, pairs: Pairs) -> Array:
        """The number of each pair's cell in the grid. The listed cells are in ascending order of it."""
        grid = self.grid
        row, column = grid.rows.of_node[pairs.i], grid.columns.of_node[pairs.j]
        if grid.symmetric:
            row, column = np.minimum(row, column), np.maximum(row, column)
        return (row + len(grid.rows) * pairs.loops) * len(grid.columns) + column  # a tile of self-loops comes last

    def _below_tops(self, corners: list[Counts]) -> sparse.csr_array:
        """The left sides of the first two inequalities at the head of this file."""
        return self._with_levels(corners, [*(leg.slopes() for leg in self._legs.each), *self._legs.guards])

    def _with_levels(self, counts: list[Counts], slopes: list[sparse.csr_array]) -> sparse.csr_array:
        """The rows of these counts of each leg, and then these slopes, over the direction and then the levels."""
        rows = [leg.above_levels(own) for leg, own in zip(self._legs.each, counts, strict=True)]
        rows += [sparse.hstack([own, sparse.csr_array((own.shape[0], self._legs.n_levels))]) for own in slopes]
        return sparse.vstack(rows, format="csr")

    def _slope_of_dual(self, targets: Array) -> sparse.csr_array:
        inner_levels = np.zeros(self._legs.n_levels - len(self.weights))
        return sparse.csr_array(np.concatenate([-self._to_multipliers.T @ targets, self.weights, inner_levels])[None])

    def _solve(
        self,
        rows: sparse.csr_array,
        at_most: Array,
        costs: Array,
        length_cost: float,
        longest: float | None,
        level: sparse.csr_array | None = None,
    ) -> Array | None:
        """Minimise costs . x + length_cost * (the direction's length), with rows x <= at_most and level x = 0.

        x is the direction, with no entry larger than `longest`, and then any levels, which are unbounded. The length
        is a weighted sum of the entries' sizes, which favours a direction that names few constraints.
        """
        n_rows, n_unknowns = rows.shape
        n_moving = len(self._lengths)
        n_tops = n_unknowns - n_moving
        if not n_moving or not n_rows:
            return None

        # To make the length linear, the solver sees (minus, plus, tops), and the direction is plus - minus.
        to_x = sparse.hstack([-sparse.eye_array(n_unknowns, n_moving), sparse.eye_array(n_unknowns)], format="csr")
        lengths = np.concatenate([self._lengths, self._lengths, np.zeros(n_tops)])
        program = {
            "c": COST_SCALE * (costs @ to_x + length_cost * lengths),
            "A_ub": _scaled_down(rows) @ to_x,
            "b_ub": at_most,
            "bounds": [(0, longest)] * (2 * n_moving) + [(None, None)] * n_tops,
        }
        if level is not None and level.shape[0]:
            program |= {"A_eq": _scaled_down(level) @ to_x, "b_eq": np.zeros(level.shape[0])}
        solution = _minimum(program, self._deadline)
        if solution is None:
            return None

        x = to_x @ solution
        sizes = np.abs(x[:n_moving])
        x[:n_moving][sizes < NOISE * sizes.max()] = 0.0
        if not at_most.any():
            x = _with_exact_ties(x, rows if level is None else sparse.vstack([rows, level], format="csr"))
        direction = x[:n_moving]
        return direction if direction.any() else None


def _minimum(program: dict[str, Any], deadline: float) -> Array | None:
    """The solution, or None if the solver shows that there is none. After a failure it tries once more."""
    with generate.deriving():
        from scipy.optimize import linprog

    if not np.isfinite(program["c"]).all() or not np.isfinite(program["A_ub"].data).all():
        raise Undecided("has numbers too large for floats")
    may_have_none = (program["b_ub"] < 0).any()  # otherwise 0 is a solution
    for presolve in (True, False):
        seconds = max(deadline - time.monotonic(), 0.0)
        found = linprog(**program, options={"time_limit": seconds, "presolve": presolve})
        if found.status == SOLVED:
            return np.asarray(found.x)
        if found.status == OUT_OF_TIME:
            raise TimedOut(f"ran out of time after {SECONDS:g} s")
        # scipy gives a model that the solver refuses the same status as one with no solution.
        if found.status == NO_SOLUTION and may_have_none and "infeasible" in found.message:
            return None
    raise Undecided(f"failed ({found.message.strip('().')})")


def _with_exact_ties(x: Array, rows: sparse.csr_array) -> Array:
    """One step of refinement on the rows that are 0 but for the solver's noise, since a proof allows only rounding."""
    from scipy.sparse.linalg import lsmr

    values, sizes = rows @ x, abs(rows) @ np.abs(x)
    tied = np.flatnonzero((np.abs(values) <= NOISE * sizes) & (sizes > 0))
    if not values[tied].any():
        return x
    # In relative terms, so that every row counts alike and an entry that is 0 stays so.
    relative = sparse.diags_array(1 / sizes[tied]) @ rows[tied] @ sparse.diags_array(x)
    shares = lsmr(relative, values[tied] / sizes[tied], atol=REFINED, btol=REFINED, maxiter=REFINING_STEPS)[0]
    return x - shares * x if np.abs(shares).max() <= NOISE else x


def _with_entries(rows: sparse.csr_array) -> sparse.csr_array:
    return rows[np.flatnonzero(np.diff(rows.indptr))]


def _scaled_down(rows: sparse.csr_array) -> sparse.csr_array:
    """The rows, each scaled by a positive number. That changes no program here but for the length of its solution."""
    largest = abs(rows).max(axis=1).toarray().ravel()
    return sparse.diags_array(LARGEST_ENTRY / np.maximum(largest, LARGEST_ENTRY)) @ rows


def _touched_cells(grid: Grid, face: Face, moving: Array) -> _Cells:
    """The cells that hold pairs of the model whose fields depend on the multipliers where `moving` is 1."""
    found = []
    for pairs, weights in grid.tiles() if grid.symmetric else grid.cells():
        if grid.symmetric:  # list each cell once: those above the diagonal take the weight of those below
            rows = grid.rows.of_node[pairs.i]
            columns = grid.columns.of_node[pairs.j]
            weights = weights * np.select([columns > rows, columns == rows], [2, 1], default=0)
        touched = sum(pairs.fields(moving, sizes=True)) > 0
        i, j, states, weights = np.broadcast_arrays(pairs.i, pairs.j, face.states(pairs), weights)
        keep = (weights > 0) & (states != OUTSIDE) & touched
        found.append(_Cells(i[keep], j[keep], states[keep], weights[keep]))
    return _Cells(
        i=np.concatenate([cells.i for cells in found]),
        j=np.concatenate([cells.j for cells in found]),
        states=np.concatenate([cells.states for cells in found]),
        weights=np.concatenate([cells.weights for cells in found]),
    )

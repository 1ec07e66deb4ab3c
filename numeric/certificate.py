"""Proofs that no ensemble has the targets.

If the dual falls without end along a direction d, then d . targets exceeds the most that d . constraints can be on
any network. That is an inequality which every network obeys and the targets break.
"""

import numpy as np

from derive.bounds import hull
from derive.errors import InfeasibleError, listed
from numeric.data import Array
from numeric.face import Face, extreme, generators
from numeric.grid import Grid
from numeric.layout import Layout, Pairs
from numeric.targets import Targets

LP_CELLS = 30_000
SWEEP_CELLS = 200_000_000
LP_SECONDS = 60.0
CUTS = 12


def infeasible(
    layout: Layout,
    targets: Targets,
    direction: Array,
    most: float,
    face: Face | None = None,
    others: list[int] | None = None,
) -> InfeasibleError:
    """The error that states the inequality direction . constraints <= most."""
    size = np.abs(direction * layout.units)
    unit = np.abs(direction[size > 1e-9 * size.max()]).max()
    direction, most = np.where(size > 1e-9 * size.max(), direction / unit, 0.0), most / unit
    above, below = np.maximum(direction, 0), np.maximum(-direction, 0)
    left, right = _sum_of(layout, above), _sum_of(layout, below)
    values = [above @ targets.values, below @ targets.values]
    if not left:
        left, values[0] = f"{0 - most:.10g}", 0 - most
    elif abs(most) > 1e-9 * max(map(abs, values)) or not right:
        right = f"{right} {'+' if most >= 0 else '-'} {abs(most):.10g}" if right else f"{most + 0:.10g}"
        values[1] += most
    text = f"No ensemble has these targets. Every network obeys {left} <= {right}"
    if face is not None and face.directions:
        limits = [layout.describe(index) for index in np.flatnonzero(face.signs)[:50]]
        text += f" once the targets at a limit are met ({listed(limits, 3)})"
    text += f", but the targets make that {values[0]:.10g} <= {values[1]:.10g}."
    text += f" The same goes for {listed(map(layout.describe, others), 4)}." if others else ""
    text += " Known pairs are taken off the targets." if layout.support.known is not None else ""
    return InfeasibleError(text + " Change one of these targets, or allow more pairs.")


def _sum_of(layout: Layout, weights: Array) -> str:
    """Such as `out_strength[hub] + 2 * in_degree[a, b and 7 more]`."""
    terms = []
    for block in layout.blocks:
        own = weights[block.span].round(9) if block.groups.size > 1 else weights[block.span]
        levels = np.unique(own[own > 0])[::-1]
        for level in levels[:4]:
            members = np.flatnonzero(own == level)
            labels = [block.groups.label(member) for member in members[:6]] if block.family.keys else []
            names = [label if isinstance(label, str) else f"({', '.join(label)})" for label in labels]
            factor = "" if abs(level - 1) < 1e-9 else f"{level:.6g} * "
            terms.append(factor + block.family.name + (f"[{listed([*names, *members[6:]], 6)}]" if names else ""))
        terms += [f"smaller multiples of other {block.family.name}"] if len(levels) > 4 else []
    return " + ".join(terms)


class Prover:
    """Looks for a certificate when the solver stops making progress."""

    def __init__(self, grid: Grid, targets: Targets, tolerance: float) -> None:
        self.layout, self.grid, self.targets, self.tolerance = grid.layout, grid, targets, tolerance
        self._usable = targets.free.copy()
        for link in self.layout.links:
            self._usable[link.block.span] &= hull(self.layout.pair).straight[link.statistic]
        self._settled = targets.observed

    def check(self, drift: Array) -> None:
        """Raise if the way the multipliers have been moving shows that the targets cannot be met."""
        if self._settled:
            return
        drift = np.where(self._usable, drift, 0.0)
        grid = self.grid
        if grid.n_cells > LP_CELLS:
            grid = Grid.of(self.layout, [self._levels(drift), self._usable])
        if grid.n_cells <= LP_CELLS:
            self._settled = grid is self.grid  # the program was exact, so it need not be run again
            self._try(self._simplest(grid))
        self._try(self._centred(drift))

    def _levels(self, drift: Array) -> Array:
        """Cut each block's nodes at the widest gaps in their drift: a diverging set leaves such a gap behind."""
        levels = np.zeros(len(drift))
        blocks = [block for block in self.layout.blocks if block.family.per_node]
        for block in blocks:
            values = np.unique(drift[block.span])
            cuts = np.sort(values[1:][np.argsort(np.diff(values))[-max(2, 2 * CUTS // len(blocks)) :]])
            levels[block.span] = np.searchsorted(cuts, drift[block.span], side="right")
        return levels

    def _centred(self, drift: Array) -> Array:
        """The drift with what the nodes of a block have in common moved to `total`, which only shortens its text."""
        drift, total = drift.copy(), self.layout.blocks[0]
        for block in self.layout.blocks[1:] if self._usable[0] else ():
            if block.plain and total.plain and block.plain[0] == total.plain[0]:
                common = np.median(drift[block.span])
                drift[block.span] -= common
                drift[0] += common * block.plain[1]
        return drift

    def _try(self, direction: Array | None) -> None:
        if direction is None or not direction.any():
            return
        direction = direction / np.abs(direction * self.layout.units).max()
        grid = Grid.of(self.layout, [direction])
        if grid.n_cells > SWEEP_CELLS:
            return
        if self._usable[0]:
            direction[0] -= self._steepest(grid, direction)
        most = self._most(grid, direction)
        # A gap within the tolerance proves nothing: a fit may still come that close.
        if direction @ self.targets.values - most > 0.1 * self.tolerance * (np.abs(direction) @ self.targets.scales):
            raise infeasible(self.layout, self.targets, direction, most)

    def _most(self, grid: Grid, direction: Array) -> float:
        """The largest that direction . constraints can be on any network."""
        face, most = Face(self.layout), 0.0
        for pairs, weights in grid.tiles():
            top = extreme(face.pair, face.states(pairs), pairs.fields(direction), flat=1e-12)[0]
            most += float((np.where(weights > 0, top, 0.0) * weights).sum())
        return most

    def _steepest(self, grid: Grid, direction: Array) -> float:
        """The largest gain from one more event on a heavy pair. `total` must cancel it, or there is no bound."""
        ray, steepest = generators(self.layout.pair)[1], 0.0
        if ray is None:
            return steepest
        for pairs, weights in grid.tiles():
            slope = sum(r * field for r, field in zip(ray, pairs.fields(direction), strict=True))
            steepest = max(steepest, np.where((weights > 0) & pairs.inside, slope, 0.0).max())
        return steepest

    def _simplest(self, grid: Grid) -> Array | None:
        """The broken inequality with the least total weight, among those that treat a class's members alike."""
        import scipy.sparse as sparse
        from scipy.optimize import linprog

        layout = self.layout
        pairs, weights = _cells(grid)
        merge = sparse.csr_array((1 / layout.units, (np.arange(layout.size), grid.index)))
        design = [matrix @ merge for matrix in pairs.design()]
        points, ray = generators(layout.pair)
        # Unknowns: the direction's positive and negative parts, then each cell's largest value.
        rows = []
        for generator, own in [*((p, -1.0) for p in points.values()), *([] if ray is None else [(ray, 0.0)])]:
            height = sum(value * matrix for value, matrix in zip(generator, design, strict=True))
            rows.append([height, -height, own * sparse.eye_array(len(weights))])
        wanted = merge.T @ self.targets.values
        rows.append([sparse.csr_array(vector[None]) for vector in (-wanted, wanted, weights)])
        matrix = sparse.block_array(rows, format="csr")
        cost = grid.copies.copy()
        cost[0] = 0.5  # on a tie, prefer `total` to a list of all other nodes
        signed = [(0, None if usable else 0) for usable in grid.shared(self._usable)]
        found = linprog(
            np.concatenate([cost, cost, np.zeros(len(weights))]),
            A_ub=matrix,
            b_ub=np.append(np.zeros(matrix.shape[0] - 1), -1.0),
            bounds=[*signed, *signed, *[(None, None)] * len(weights)],
            options={"time_limit": LP_SECONDS},
        )
        return merge @ (found.x[: len(cost)] - found.x[len(cost) : 2 * len(cost)]) if found.success else None


def _cells(grid: Grid) -> tuple[Pairs, Array]:
    """The grid as one list of pairs, with the number of pairs that each stands for."""
    pairs, weights = next(grid.tiles(grid.n_cells))
    keep = (weights > 0) & pairs.inside
    i, j = np.broadcast_arrays(pairs.i, pairs.j)
    return Pairs(grid.layout, i[keep], j[keep]), weights[keep]

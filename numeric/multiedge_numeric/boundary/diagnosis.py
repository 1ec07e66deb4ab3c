"""When the solver slows down, ask why: are the targets out of reach, or on a boundary that no single bound showed?"""

import numpy as np

from multiedge_derive.laws.hull import hull
from multiedge_numeric.boundary.face import Face, extreme, generators
from multiedge_numeric.boundary.infeasible import infeasible
from multiedge_numeric.boundary.linear_program import Program
from multiedge_numeric.data import Array
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

QUICK_CELLS = 2_500  # a linear program this small costs about as much as a few steps
PROGRAM_CELLS = 100_000
SWEEP_CELLS = 200_000_000
CUTS = 24
SUSPECTS = 8
MAX_DIRECTIONS = 30


class NewLimit(Exception):
    """The face has grown, so the solver should start again on it."""


class Inspector:
    def __init__(self, grid: Grid, face: Face, targets: Targets, tolerance: float) -> None:
        self.layout, self.grid, self.face, self.targets, self.tolerance = grid.layout, grid, face, targets, tolerance
        self._usable = targets.free.copy()
        for link in self.layout.links:
            self._usable[link.block.span] &= hull(self.layout.pair).straight[link.statistic]
        self._feasible, self._complete = targets.observed, False

    def __call__(self, drift: Array, residuals: Array, stuck: bool) -> None:
        """Look at how the shared multipliers have been moving. Costly tests wait until the solver is `stuck`."""
        self.refute(drift, residuals, stuck)
        if self._complete:
            return
        grid, found = self.grid, False
        if grid.n_cells <= QUICK_CELLS:
            for _ in range(MAX_DIRECTIONS):
                if not self._add_limit(grid, self._usable):
                    break
                found = True
            self._complete = True
        elif (suspects := self._suspects(drift, residuals)) is not None:
            found = self._add_limit(grid, suspects)
        if stuck and not (found or self._complete):
            if grid.n_cells > PROGRAM_CELLS:
                grid = Grid.of(self.layout, [self._levels(drift[grid.index]), self._usable, *self.face.directions])
            found = grid.n_cells <= PROGRAM_CELLS and self._add_limit(grid, self._usable)
            self._complete = not found and grid is self.grid
        if found:
            raise NewLimit

    def refute(self, drift: Array, residuals: Array, stuck: bool) -> None:
        """Raise InfeasibleError if there is a proof."""
        if self._feasible:
            return
        drift = self._centred(np.where(self._usable, drift[self.grid.index], 0.0))
        exact = self.grid.n_cells <= (PROGRAM_CELLS if stuck else QUICK_CELLS)
        grid = self.grid if exact else Grid.of(self.layout, [self._levels(drift), self._usable])
        if exact or grid.n_cells <= 10 * QUICK_CELLS:
            self._prove(Program(grid, Face(self.layout), self._usable).broken_inequality(self.targets.values))
        size = np.abs(drift * self.layout.units).max() or 1.0
        self._prove(np.round(drift * self.layout.units / size) / self.layout.units)  # if it holds, it reads better
        self._prove(drift)
        self._feasible = exact

    def _suspects(self, drift: Array, residuals: Array) -> Array | None:
        """The multipliers of the few nodes that move most or fit worst: one node's own are often the cause."""
        layout, grid = self.layout, self.grid
        blocks = [block for block in layout.blocks if block.family.per_node]
        if all(block.plain for block in blocks) or SUSPECTS * (len(grid.rows) + len(grid.columns)) > PROGRAM_CELLS:
            return None  # a node's plain sums have no limit that their bounds did not show
        nodes, suspects = np.concatenate([block.groups.nodes for block in blocks]), np.zeros(layout.size, bool)
        places = np.concatenate([np.arange(layout.size)[block.span] for block in blocks])
        scores = (np.abs(drift[grid.index] * layout.units), residuals[grid.index])
        chosen = np.concatenate([nodes[np.argsort(score[places])[-SUSPECTS:]] for score in scores])
        suspects[places] = np.isin(nodes, chosen)
        return suspects & self._usable

    def _add_limit(self, grid: Grid, usable: Array) -> bool:
        face, program = self.face, Program(grid, self.face, usable)
        if not len(program.weights):
            return False
        observed = self.targets.observed
        direction = program.limit_of_network() if observed else program.limit_of_targets(self.targets.values)
        if direction is None:
            return False
        # The program worked to its own tolerance, so check its answer as the face will apply it.
        tops, kept = face.along(direction, program.pairs, program.states)
        if observed:
            valid = not (program.observed_atoms() & ~kept.astype(np.int64)).any()
        else:
            gap = tops @ program.weights - direction @ self.targets.values
            valid = abs(gap) <= 1e-11 * (np.abs(direction) @ np.abs(self.targets.values))
        if valid := bool(valid and np.isfinite(tops).all() and (kept != program.states).any()):
            face.add(direction)
        return valid

    def _levels(self, drift: Array) -> Array:
        """Cut each block's nodes at the widest gaps in their drift: a diverging set leaves such a gap behind."""
        levels = np.zeros(len(drift))
        blocks = [block for block in self.layout.blocks if block.family.per_node]
        for block in blocks:
            values = np.unique(drift[block.span])
            cuts = np.sort(values[1:][np.argsort(np.diff(values))[-max(2, CUTS // len(blocks)) :]])
            levels[block.span] = np.searchsorted(cuts, drift[block.span], side="right")
        return levels

    def _centred(self, drift: Array) -> Array:
        """The drift with what the nodes of a block have in common moved to `total`, which only shortens its text."""
        total = self.layout.blocks[0]
        for block in self.layout.blocks[1:] if self._usable[0] else ():
            if block.plain and total.plain and block.plain[0] == total.plain[0]:
                common = np.median(drift[block.span])
                drift[block.span] -= common
                drift[0] += common * block.plain[1]
        return drift

    def _prove(self, direction: Array | None) -> None:
        """Raise if direction . targets is more than direction . constraints can be on any network."""
        if direction is None or not direction.any() or not np.isfinite(direction).all():
            return
        direction = direction / np.abs(direction * self.layout.units).max()
        grid, free = Grid.of(self.layout, [direction]), Face(self.layout)
        if grid.n_cells > SWEEP_CELLS:
            return
        if self._usable[0]:
            direction[0] -= self._steepest(grid, direction)
        most = 0.0
        for pairs, weights in grid.tiles():
            top = extreme(
                free.pair, free.states(pairs), pairs.fields(direction), [np.array(1e-3)] * len(free.pair.fields)
            )[0]
            most += float((np.where(weights > 0, top, 0.0) * weights).sum())
        # A gap within the tolerance proves nothing: a fit may still come that close.
        if direction @ self.targets.values - most > 0.1 * self.tolerance * (np.abs(direction) @ self.targets.scales):
            raise infeasible(self.layout, self.targets, direction, most)

    def _steepest(self, grid: Grid, direction: Array) -> float:
        """The largest gain from one more event on a heavy pair. `total` must cancel it, or there is no bound."""
        ray, steepest = generators(self.layout.pair)[1], 0.0
        if ray is None:
            return steepest
        for pairs, weights in grid.tiles():
            slope = sum(r * field for r, field in zip(ray, pairs.fields(direction), strict=True))
            steepest = max(steepest, np.where((weights > 0) & pairs.inside, slope, 0.0).max())
        return steepest

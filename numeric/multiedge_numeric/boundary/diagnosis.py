"""When the solver slows down, ask why: are the targets out of reach, or on a boundary that no single bound showed?

Either way the dual has no minimum, and the multipliers run off along the direction that is to blame. So their recent
movement, the *drift*, is a guess at that direction. A small grid needs no guess: a linear program settles the matter.
On a large one the drift is tried as it is, or picks a few multipliers or a coarser grid for a program. Whatever its
origin, a direction is checked before it is believed.
"""

import numpy as np

from multiedge_derive.laws.hull import hull
from multiedge_numeric.boundary.face import Face, extreme, generators
from multiedge_numeric.boundary.infeasible import infeasible
from multiedge_numeric.boundary.linear_program import Program
from multiedge_numeric.data import Array
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

# The largest grids, in cells, on which each test is worth its cost.
QUICK_CELLS = 2_500  # a linear program this small costs about as much as a few steps
COARSE_CELLS = 25_000  # a program on a coarser grid, in search of a proof
PROGRAM_CELLS = 100_000  # a program once the solver is stuck
SWEEP_CELLS = 200_000_000  # the sweep that checks a proof

CUTS = 24  # between levels of drift, shared among the blocks per node; they set the size of a coarser grid
FEWEST_CUTS = 2  # in one block
SUSPECTS = 8  # multipliers picked for their drift, and as many for their residual
MAX_DIRECTIONS = 30  # limits taken in one inspection
LIMIT_GAP = 1e-11  # along a limit, the targets equal the sum of the tops to within this, relatively
PROOF_MARGIN = 0.1  # of the tolerance. A smaller gap proves nothing: a fit may still come that close
PROOF_FIELD_SIZE = 1e-3  # given to `extreme` for a direction scaled to 1: slopes below this times ROUNDING are flat
TOTAL = 0  # the place of `total` among the multipliers, and of its block among the blocks


class NewLimit(Exception):
    """The face has grown, so the solver should start again on it."""


class Inspector:
    """Called by the solver when progress is slow. Raises InfeasibleError, or adds to the face and raises NewLimit.

    It returns if it finds neither, and remembers what it has ruled out for good.
    """

    def __init__(self, grid: Grid, face: Face, targets: Targets, tolerance: float) -> None:
        self.layout = grid.layout
        self.grid = grid
        self.face = face
        self.targets = targets
        self.tolerance = tolerance
        # A direction may move the free multipliers of straight statistics; with a curved one, tops are not known.
        self._usable = targets.free.copy()
        for link in self.layout.links:
            self._usable[link.block.span] &= hull(self.layout.pair).straight[link.statistic]
        self._no_proof_exists = targets.observed
        self._face_is_complete = False

    def __call__(self, drift: Array, residuals: Array, stuck: bool) -> None:
        """Look at how the shared multipliers have been moving. Costly tests wait until the solver is `stuck`."""
        self.refute(drift, residuals, stuck)
        if self._face_is_complete:
            return
        if self.grid.n_cells <= QUICK_CELLS:
            found = self._add_all_limits()
        else:
            found = self._add_limit_of_suspects(drift, residuals)
            if stuck and not found:
                found = self._add_limit_of_any(drift)
        if found:
            raise NewLimit

    def refute(self, drift: Array, residuals: Array, stuck: bool) -> None:
        """Raise InfeasibleError if there is a proof. The solver calls this alone when it has no restart left."""
        if self._no_proof_exists:
            return
        drift = self._centred(np.where(self._usable, drift[self.grid.index], 0.0))
        exact = self.grid.n_cells <= (PROGRAM_CELLS if stuck else QUICK_CELLS)
        grid = self.grid if exact else Grid.of(self.layout, [self._levels(drift), self._usable])
        if exact or grid.n_cells <= COARSE_CELLS:
            program = Program(grid, Face(self.layout), self._usable)
            self._prove(program.broken_inequality(self.targets.values))
        self._prove(self._rounded(drift))  # if it holds, it reads better
        self._prove(drift)
        self._no_proof_exists = exact

    def _add_all_limits(self) -> bool:
        """Run the exact program until it finds no more. Return whether the face grew."""
        found = False
        for _ in range(MAX_DIRECTIONS):
            if not self._add_limit(self.grid, self._usable):
                break
            found = True
        self._face_is_complete = True
        return found

    def _add_limit_of_suspects(self, drift: Array, residuals: Array) -> bool:
        """Search among a few nodes' multipliers. They touch only their rows and columns, so the program is small."""
        grid = self.grid
        blocks = [block for block in self.layout.blocks if block.family.per_node]
        if all(block.plain for block in blocks):
            return False  # a node's plain sums have no limit that their bounds did not show
        if SUSPECTS * (len(grid.rows) + len(grid.columns)) > PROGRAM_CELLS:
            return False
        return self._add_limit(grid, self._suspects(drift, residuals))

    def _suspects(self, drift: Array, residuals: Array) -> Array:
        """The multipliers of the few nodes that move most or fit worst: one node's own are often the cause."""
        layout = self.layout
        blocks = [block for block in layout.blocks if block.family.per_node]
        places = np.concatenate([np.arange(layout.size)[block.span] for block in blocks])
        nodes = np.concatenate([block.groups.nodes for block in blocks])  # the node of each of those places
        movement = np.abs(drift[self.grid.index] * layout.units)[places]
        misfit = residuals[self.grid.index][places]
        moving_most = nodes[np.argsort(movement)[-SUSPECTS:]]
        fitting_worst = nodes[np.argsort(misfit)[-SUSPECTS:]]
        suspects = np.zeros(layout.size, bool)
        suspects[places] = np.isin(nodes, np.concatenate([moving_most, fitting_worst]))
        return suspects & self._usable

    def _add_limit_of_any(self, drift: Array) -> bool:
        """Search among all multipliers: on the grid itself if that is small enough, else on nodes merged by drift."""
        if self.grid.n_cells <= PROGRAM_CELLS:
            found = self._add_limit(self.grid, self._usable)
            self._face_is_complete = not found
            return found
        levels = self._levels(drift[self.grid.index])
        coarse = Grid.of(self.layout, [levels, self._usable, *self.face.directions])
        return coarse.n_cells <= PROGRAM_CELLS and self._add_limit(coarse, self._usable)

    def _add_limit(self, grid: Grid, usable: Array) -> bool:
        """Run one program for a limit, and add what it finds to the face. Return whether the face grew."""
        program = Program(grid, self.face, usable)
        if not len(program.weights):
            return False
        if self.targets.observed:
            direction = program.limit_of_network()
        else:
            direction = program.limit_of_targets(self.targets.values)
        if direction is None or not self._is_new_limit(program, direction):
            return False
        self.face.add(direction)
        return True

    def _is_new_limit(self, program: Program, direction: Array) -> bool:
        """The program worked to its own tolerance, so check its answer as the face will apply it."""
        tops, kept = self.face.along(direction, program.pairs, program.states)
        if self.targets.observed:
            observed_but_lost = program.observed_atoms() & ~kept.astype(np.int64)
            at_bound = not observed_but_lost.any()
        else:
            values = self.targets.values
            gap = tops @ program.weights - direction @ values
            at_bound = abs(gap) <= LIMIT_GAP * (np.abs(direction) @ np.abs(values))
        narrows = (kept != program.states).any()
        return bool(at_bound and np.isfinite(tops).all() and narrows)

    def _levels(self, drift: Array) -> Array:
        """Cut each block's nodes at the widest gaps in their drift: a diverging set leaves such a gap behind.

        Each multiplier per node gets the number of cuts below it, and a coarser grid merges the nodes that agree.
        """
        levels = np.zeros(len(drift))
        blocks = [block for block in self.layout.blocks if block.family.per_node]
        for block in blocks:
            n_cuts = max(FEWEST_CUTS, CUTS // len(blocks))
            values = np.unique(drift[block.span])
            widest_gaps = np.argsort(np.diff(values))[-n_cuts:]
            cuts = np.sort(values[widest_gaps + 1])  # the value just above each gap
            levels[block.span] = np.searchsorted(cuts, drift[block.span], side="right")
        return levels

    def _centred(self, drift: Array) -> Array:
        """Move what the nodes of a block have in common to `total`, in place. That only shortens a proof's text."""
        total, *others = self.layout.blocks
        if not (self._usable[TOTAL] and total.plain):
            return drift
        for block in others:
            if block.plain and block.plain.statistic == total.plain.statistic:
                common = np.median(drift[block.span])
                drift[block.span] -= common
                drift[TOTAL] += common * block.plain.factor
        return drift

    def _rounded(self, drift: Array) -> Array:
        """The drift with each entry rounded to -1, 0 or 1 times the largest, in the layout's units."""
        units = self.layout.units
        in_units = drift * units
        largest = np.abs(in_units).max() or 1.0
        return np.round(in_units / largest) / units

    def _prove(self, direction: Array | None) -> None:
        """Raise if direction . targets is more than direction . constraints can be on any network."""
        if direction is None or not direction.any() or not np.isfinite(direction).all():
            return
        direction = direction / np.abs(direction * self.layout.units).max()
        grid = Grid.of(self.layout, [direction])
        if grid.n_cells > SWEEP_CELLS:
            return
        if self._usable[TOTAL]:
            direction[TOTAL] -= _steepest(grid, direction)
        most = _sum_of_tops(grid, direction)
        excess = direction @ self.targets.values - most
        if excess > PROOF_MARGIN * self.tolerance * (np.abs(direction) @ self.targets.scales):
            raise infeasible(self.layout, self.targets, direction, most)


def _steepest(grid: Grid, direction: Array) -> float:
    """The largest gain from one more event on a heavy pair. `total` must cancel it, or that pair's top is infinite."""
    ray = generators(grid.layout.pair).ray
    steepest = 0.0
    if ray is None:
        return steepest
    for pairs, weights in grid.tiles():
        slopes = sum(rise * field for rise, field in zip(ray, pairs.fields(direction), strict=True))
        in_model = (weights > 0) & pairs.inside
        steepest = max(steepest, np.where(in_model, slopes, 0.0).max())
    return steepest


def _sum_of_tops(grid: Grid, direction: Array) -> float:
    """The most that direction . constraints can be on any network, with no limit assumed."""
    pair = grid.layout.pair
    no_limits = Face(grid.layout)
    sizes = [np.array(PROOF_FIELD_SIZE)] * len(pair.fields)
    most = 0.0
    for pairs, weights in grid.tiles():
        tops = extreme(pair, no_limits.states(pairs), pairs.fields(direction), sizes).top
        tops = np.where(weights > 0, tops, 0.0)  # a cell with no pairs may have an infinite top
        most += float((tops * weights).sum())
    return most

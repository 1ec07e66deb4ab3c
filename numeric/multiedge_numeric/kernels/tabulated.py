"""A series on many pairs at once, read off a table of its fields and not summed afresh for each pair.

The first few terms, the *head*, are added exactly. That takes out the sharp switch between an all but empty pair and a
heavy one, and leaves a *tail* whose moments are smooth. The fields are cut into *boxes*. A box is halved until the tail
is proved negligible on it, or its Chebyshev series has died away to rounding. Pairs in a box with few others are summed
term by term. What a pair gets depends on the fields of one call alone: the table only saves building a box again.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from multiedge_derive.laws.moments import Moments, field_pairs, n_moments
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.joined import joined

Routine = Callable[..., Sequence[Array]]  # fields to ln of a sum, its means and its covariances

HEAD = 4  # terms
LEAST_TERMS = 32  # of a series that is worth a table
MAX_FIELDS = 2  # a box in more would have too many nodes
LEAST_PAIRS = 2000  # in a call, for a table to pay
CROWD = 64  # pairs in a box, for it to be built
MOST_GROWTH = 3.0  # of the mean count across a box
MAX_HALVINGS = 40
MAX_BOXES = 5000  # that are remembered
NEAREST_ZERO = -60  # the power of 2 within which a curved field counts as 0

NEGLIGIBLE = np.log(1e-18)  # a tail with less of the weight, even times the square of a statistic, is left out
ACCURACY = 2e-13  # of ln z and the means, beyond the rounding of the terms themselves
COVARIANCE_ACCURACY = 1e-9
ROUNDING = 4 * np.finfo(float).eps

NODES = chebyshev.chebpts2(14)  # along each axis of a box, from -1 to 1
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))


class Box(NamedTuple):
    """A range of each field."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def grid(self, nodes: Array) -> Array:
        """The fields at every combination of these nodes, with a row for each field."""
        axes = [low + (high - low) * (nodes + 1) / 2 for low, high in zip(self.low, self.high, strict=True)]
        return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)

    def halves(self, axis: int) -> tuple["Box", "Box"]:
        middle = (self.low[axis] + self.high[axis]) / 2
        lower = Box(self.low, (*self.high[:axis], middle, *self.high[axis + 1 :]))
        upper = Box((*self.low[:axis], middle, *self.low[axis + 1 :]), self.high)
        return lower, upper


class Finding(NamedTuple):
    """What was found of a box. With neither member, the tail is negligible there."""

    halve: int | None = None  # the axis along which it must be halved
    coefficients: Array | None = None  # by moment, and then by degree in each field


class Crowd(NamedTuple):
    """The pairs in a box, in the order of their first field."""

    box: Box
    places: Array
    fields: Array

    def part(self, box: Box, chosen: Array | slice) -> "Crowd":
        fields = self.fields[:, chosen] if isinstance(chosen, slice) else self.fields.take(chosen, axis=1)
        return Crowd(box, self.places[chosen], fields)

    def halves(self, axis: int) -> list["Crowd"]:
        lower, upper = self.box.halves(axis)
        if axis == 0:
            cut = np.searchsorted(self.fields[0], upper.low[0])
            return [self.part(lower, slice(cut)), self.part(upper, slice(cut, None))]
        below = self.fields[axis] < upper.low[axis]
        if below.all() or not below.any():
            return [self._replace(box=lower if below[0] else upper)]
        return [self.part(lower, np.flatnonzero(below)), self.part(upper, np.flatnonzero(~below))]


class TabulatedSum:
    """Gives what `whole` does. `head` has ln base and each statistic at the first counts; `tail` sums the others."""

    def __init__(self, whole: Routine, head: Array, tail: Routine) -> None:
        self._whole = whole
        self._head = head
        self._tail = tail
        self._n_fields = len(head) - 1
        self._surveys: dict[Box, Finding] = {}

    def __call__(self, *fields: Array) -> Sequence[Array]:
        shaped = np.broadcast_arrays(*fields)
        flat = np.array([field.ravel() for field in shaped], float)
        if flat.shape[1] < LEAST_PAIRS or not np.isfinite(flat).all():
            return self._whole(*fields)
        with np.errstate(all="ignore"):
            tails = Moments.of(self._tails(flat), self._n_fields)
            results = joined([self._heads(flat), tails], 1.0)
        return tuple(result.reshape(shaped[0].shape) for result in results)

    def _heads(self, fields: Array) -> Moments[Array]:
        """The head's moments. Statistics are measured from the first count, so that small moments keep their digits."""
        log_base, statistics = self._head[0], self._head[1:]
        logs = statistics.T @ fields + log_base[:, None]
        largest = logs.max(axis=0)
        weights = np.exp(logs - largest)
        total = weights.sum(axis=0)
        weights /= total
        steps = statistics - statistics[:, :1]
        shifts = steps @ weights
        covariances = [(steps[k] * steps[m]) @ weights - shifts[k] * shifts[m] for k, m in field_pairs(len(steps))]
        return Moments(largest + np.log(total), tuple(shifts + statistics[:, :1]), tuple(covariances))

    def _tails(self, fields: Array) -> Array:
        """A row for each of the tail's moments."""
        no_weight = np.zeros((n_moments(self._n_fields), 1))
        no_weight[0] = -np.inf
        blocks = [no_weight]
        column = np.zeros(fields.shape[1], np.intp)  # of each pair in the blocks, laid side by side
        n_columns = 1
        for places, values in self._weighty_tails(fields):
            column[places] = np.arange(n_columns, n_columns + len(places))
            n_columns += len(places)
            blocks.append(values)
        return np.hstack(blocks).take(column, axis=1)

    def _weighty_tails(self, fields: Array) -> Iterator[tuple[Array, Array]]:
        """The places and the moments of the tails that are not negligible, box by box."""
        crowds = list(_first_crowds(fields))
        lone: list[Crowd] = []
        for _ in range(MAX_HALVINGS):
            lone += [crowd for crowd in crowds if 0 < len(crowd.places) < CROWD]
            crowded = [crowd for crowd in crowds if len(crowd.places) >= CROWD]
            crowds = []
            if not crowded:
                break
            for crowd, survey in zip(crowded, self._surveyed([crowd.box for crowd in crowded]), strict=True):
                if survey.halve is not None:
                    crowds += crowd.halves(survey.halve)
                elif survey.coefficients is not None:
                    yield crowd.places, _interpolated(survey.coefficients, crowd)
        if lone or crowds:
            rest = np.concatenate([crowd.places for crowd in lone + crowds])
            yield rest, np.array(self._tail(*fields[:, rest]))

    def _surveyed(self, boxes: list[Box]) -> list[Finding]:
        """The survey of each box. New ones are made together, since a sum's cost is partly for the call."""
        if len(self._surveys) > MAX_BOXES:
            self._surveys = {}
        known = self._surveys  # another thread may replace the member
        new = [box for box in boxes if box not in known]
        for box, (corners, moments) in zip(new, self._summed(new, NODES[[0, -1]]), strict=True):
            if not np.isfinite(moments).all():
                known[box] = Finding(halve=_axis_of_edge(moments, self._n_fields))
            elif self._is_negligible(corners, moments):
                known[box] = Finding()
            elif (steepest := _steep_axis(moments, self._n_fields)) is not None:
                known[box] = Finding(halve=steepest)
        new = [box for box in new if box not in known]
        for box, (nodes, moments) in zip(new, self._summed(new, NODES), strict=True):
            known[box] = _fitted(nodes, moments)
        return [known[box] for box in boxes]

    def _summed(self, boxes: list[Box], nodes: Array) -> Iterator[tuple[Array, Array]]:
        """For each box, the fields on a grid of these nodes and the tail's moments there."""
        grids = [box.grid(nodes) for box in boxes]
        moments = np.split(np.array(self._tail(*np.hstack(grids))), len(grids), axis=1) if grids else []
        return zip(grids, moments, strict=True)

    def _is_negligible(self, corners: Array, moments: Array) -> bool:
        """Whether one term of the head outweighs the tail and its second moments on the whole box.

        The log of that ratio is convex in the fields, so it is largest at a corner.
        """
        tail = Moments.of(moments, self._n_fields)
        squares = sum(mean**2 + tail.covariance(k, k) for k, mean in enumerate(tail.means))
        head_terms = self._head[1:].T @ corners + self._head[0][:, None]
        log_ratios = tail.log_z + np.log1p(squares) - head_terms
        return bool(log_ratios.max(axis=1).min() < NEGLIGIBLE)


def _first_crowds(fields: Array) -> Iterator[Crowd]:
    """The largest boxes: a unit of the field of t, and a factor of 2 of a curved field, whose scale is unknown."""
    order = np.argsort(fields[0])
    everyone = Crowd(Box((), ()), order, fields.take(order, axis=1))
    floors = np.floor(everyone.fields[0])
    cuts = np.flatnonzero(np.diff(floors)) + 1
    for first, end in zip([0, *cuts], [*cuts, len(order)], strict=True):
        strip = everyone.part(Box((floors[first],), (floors[first] + 1,)), slice(first, end))
        yield from [strip] if len(fields) == 1 else _by_octave(strip)


def _by_octave(strip: Crowd) -> Iterator[Crowd]:
    curved = strip.fields[1]
    lowest, highest = _octaves(np.array([curved.min(), curved.max()]))
    if lowest == highest:
        yield strip._replace(box=_with_octave(strip.box, lowest))
        return
    octaves = _octaves(curved)
    for octave in np.unique(octaves):
        yield strip.part(_with_octave(strip.box, octave), np.flatnonzero(octaves == octave))


def _octaves(values: Array) -> Array:
    """How many doublings from the range around 0 each value lies, with its sign."""
    _, powers = np.frexp(np.maximum(np.abs(values), 2.0 ** (NEAREST_ZERO - 1)))
    return np.where(values > 0, 1, -1) * (powers - NEAREST_ZERO)


def _with_octave(box: Box, octave: int) -> Box:
    far = 2.0 ** (abs(int(octave)) + NEAREST_ZERO)
    near = far / 2 if octave else -far
    low, high = (-far, -near) if octave < 0 else (near, far)
    return Box((*box.low, low), (*box.high, high))


def _axis_of_edge(moments: Array, n_fields: int) -> int:
    """An axis along which a box's corners pass out of the domain; the first if none does."""
    finite = np.isfinite(moments).all(axis=0).reshape((2,) * n_fields)
    return int(np.argmax([np.count_nonzero(np.diff(finite, axis=axis)) for axis in range(n_fields)]))


def _steep_axis(moments: Array, n_fields: int) -> int | None:
    """The axis along which the mean count grows most, if that is too much for the box's nodes to be worth summing."""
    logs = np.log(Moments.of(moments, n_fields).mean).reshape((2,) * n_fields)
    rises = [np.abs(np.diff(logs, axis=axis)).max() for axis in range(n_fields)]
    return int(np.argmax(rises)) if max(rises) > np.log(MOST_GROWTH) else None


def _fitted(nodes: Array, moments: Array) -> Finding:
    """The Chebyshev series of the moments at a box's nodes, if its last terms are small; else the axis at fault."""
    n_fields = len(nodes)
    axes = range(1, n_fields + 1)
    coefficients = moments.reshape(len(moments), *[len(NODES)] * n_fields)
    for axis in axes:
        coefficients = np.moveaxis(np.tensordot(TO_COEFFICIENTS, coefficients, (1, axis)), 0, axis)
    allowed = _allowed_errors(nodes, Moments.of(moments, n_fields))
    last_terms = [np.abs(coefficients.take([-2, -1], axis)).reshape(len(moments), -1).max(axis=1) for axis in axes]
    excess = (last_terms / allowed).max(axis=1)
    if (excess <= 1).all():
        return Finding(coefficients=np.ascontiguousarray(coefficients))
    return Finding(halve=int(np.argmax(excess)))


def _allowed_errors(nodes: Array, tail: Moments[Array]) -> Array:
    """For each moment, the error that is small on the whole box."""
    exponents = np.abs(nodes * np.array(tail.means)).sum(axis=0)
    relative = ACCURACY + ROUNDING * exponents.max()
    spreads = [np.sqrt(tail.covariance(k, k)) for k in range(len(nodes))]
    sizes = [(np.abs(mean) + spread).min() for mean, spread in zip(tail.means, spreads, strict=True)]
    of_means = [relative * size for size in sizes]
    of_covariances = [
        COVARIANCE_ACCURACY * (spreads[k] * spreads[m]).min() + ACCURACY * sizes[k] * sizes[m]
        for k, m in field_pairs(len(nodes))
    ]
    return np.maximum([relative, *of_means, *of_covariances], np.finfo(float).tiny)


def _interpolated(coefficients: Array, crowd: Crowd) -> Array:
    """The Chebyshev series on a box's pairs. A field that they all share is put in first, and once."""
    low, high = np.array(crowd.box)[:, :, None]
    first, *others = (2 * crowd.fields - (low + high)) / (high - low)
    if not others:
        return coefficients @ _polynomials(first)
    (second,) = others
    if (second == second[0]).all():
        at_second = np.cos(np.arange(len(NODES)) * np.arccos(np.clip(second[0], -1, 1)))
        return (coefficients @ at_second) @ _polynomials(first)
    by_first = (coefficients.reshape(-1, len(NODES)) @ _polynomials(second)).reshape(-1, len(NODES), len(second))
    return np.einsum("mkn,kn->mn", by_first, _polynomials(first))


def _polynomials(x: Array) -> Array:
    """A row for each Chebyshev polynomial."""
    return chebyshev.chebvander(x, len(NODES) - 1).T

"""Networks drawn from a fit."""

import operator
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.network import Network, data_of
from multiedge.writers import write_csv
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.sampling.choice import choose
from multiedge_numeric.sampling.method import Batch, Job, Method


def sample(
    solution: Solution,
    n: int = 1,
    *,
    seed: int | None = None,
    ensemble: str | None = None,
    sweeps: int | None = None,
    threads: int | None = None,
    memory: float | str | None = None,
    client: Any = None,
) -> "Draws":
    """`n` networks, each drawn when it is read. Draw number k depends on the fit, the ensemble and the seed alone.

    ensemble: grand-canonical, canonical or microcanonical. By default, that of the fit.
    sweeps: the length of each Markov chain, where one is used. By default it follows from a trial run.
    threads, memory, client: how many threads, a budget such as "2GB", and a Dask client to draw on.
    """

    n = _whole(n, "The number of draws", 1)
    seed = secrets.randbits(32) if seed is None else _whole(seed, "The seed", 0)
    sweeps = None if sweeps is None else _whole(sweeps, "The number of sweeps", 1)
    own = solution.resources
    resources = Resources.of(own.threads if threads is None else threads, memory or own.memory, client)
    ensemble = solution.ensemble if ensemble is None else ensemble
    return Draws(solution, ensemble, choose(solution.fitted, ensemble, resources, n, sweeps), seed, range(n), resources)


def _whole(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{what} is {value!r}. Give a whole number from {least}.")
    return operator.index(value)


class Draws(Sequence[Network]):
    """What `Fit.sample` returns: a sequence of networks that keeps none of them in memory.

    `exact` names the constraints that hold in every draw, and `on_average` the others. `method` says how they are
    drawn, and `seed` repeats them.
    """

    def __init__(
        self, solution: Solution, ensemble: str, method: Method, seed: int, numbers: range, resources: Resources
    ) -> None:
        self._solution, self._method, self._numbers, self._resources = solution, method, numbers, resources
        self._latest: tuple[int, list[Network]] = -1, []
        self.ensemble, self.seed, self.method = ensemble, seed, method.description
        fitted = solution.fitted
        free = [b.family.constraint.name for b in fitted.layout.blocks if fitted.targets.free[b.span].any()]
        names = tuple(dict.fromkeys(free))
        self.exact = names[: {"canonical": 1, "microcanonical": len(names)}.get(ensemble, 0)]
        self.on_average = names[len(self.exact) :]

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Network: ...

    @overload
    def __getitem__(self, index: slice) -> "Draws": ...

    def __getitem__(self, index: int | slice) -> "Network | Draws":
        if isinstance(index, slice):
            return Draws(self._solution, self.ensemble, self._method, self.seed, self._numbers[index], self._resources)
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no draw {index}: there are {len(self):,}, numbered from 0.")
        number, place = divmod(self._numbers[index], self._method.size)
        latest = self._latest
        if latest[0] != number:
            (batch,) = self._batches(range(number, number + 1))
            latest = self._latest = number, self._networks(batch, range(self._method.size))
        return latest[1][place]

    def __iter__(self) -> Iterator[Network]:
        numbers, size = self._numbers, self._method.size
        if numbers.step != 1 or not numbers:
            yield from (self[index] for index in range(len(self)))
            return
        wanted = range(numbers[0] // size, numbers[-1] // size + 1)
        for number, batch in zip(wanted, self._batches(wanted), strict=True):
            first = number * size
            yield from self._networks(batch, range(max(numbers.start - first, 0), min(numbers.stop - first, size)))

    def write(self, path: PathLike) -> None:
        """Stream the draws to one CSV file of sample, source, target and weight; "-" is standard output."""

        write_csv(self._frames(), path)

    def __str__(self) -> str:
        kinds = (("Exact in every draw", self.exact), ("On average", self.on_average))
        lines = [f"{len(self):,} draw{'s' * (len(self) != 1)} from the {self.ensemble} ensemble, seed {self.seed}."]
        lines += [f"{what}: {listed(names, 12) or 'nothing'}." for what, names in kinds]
        return "\n".join([*lines, f"Method: {self.method}."])

    def __repr__(self) -> str:
        return f"<Draws: {' '.join(str(self).splitlines())}>"

    def _batches(self, numbers: range) -> Iterator[Batch]:

        return Job(self._method, self.seed, numbers).run(self._resources)

    def _networks(self, batch: Batch, places: range) -> list[Network]:

        data, edges = self._solution.data, batch.split(self._method.size)[places.start : places.stop]
        return [Network(replace(data, source=i, target=j, weight=counts, observed=True)) for i, j, counts in edges]

    def _frames(self) -> Iterator[pd.DataFrame]:
        """The table in blocks, each with enough draws to be worth a frame."""

        ids, waiting, rows = self._solution.data.ids, [], 0
        for number, network in zip(self._numbers, self, strict=True):
            data = data_of(network)
            waiting.append((np.full(len(data.weight), number), data.source, data.target, data.weight))
            rows += len(data.weight) + 1
            if rows > 50_000 or number == self._numbers[-1]:
                draw, i, j, counts = map(np.concatenate, zip(*waiting, strict=True))
                yield pd.DataFrame({"sample": draw, "source": ids[i], "target": ids[j], "weight": counts})
                waiting, rows = [], 0

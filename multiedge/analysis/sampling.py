"""Networks drawn from a fit."""

import operator
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.network import Network, data_of
from multiedge.progress import in_progress
from multiedge.writers.formats import write_table
from multiedge.writers.frames import layer_columns, unused
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Data
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.progress import tracked
from multiedge_numeric.sampling.audit import Audit
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.choice import choose, exact_blocks
from multiedge_numeric.sampling.method import Job, Method

SEED_BITS = 32  # of a seed that the user did not give: short enough to type in again
ROWS_PER_FRAME = 50_000  # small draws are written together, since each frame has a fixed cost
LISTED_CONSTRAINTS = 12


@in_progress("Preparing the draws")
def sample(
    solution: Solution,
    n: int,
    *,
    seed: int | None,
    ensemble: str | None,
    sweeps: int | None = None,
    threads: int | None = None,
    memory: float | str | None = None,
    client: Any = None,
) -> "Draws":
    """Check the arguments of `Fit.sample` and choose a method. The draws themselves wait until they are read."""
    n = _whole(n, "The number of draws", least=1)
    seed = secrets.randbits(SEED_BITS) if seed is None else _whole(seed, "The seed", least=0)
    if sweeps is not None:
        sweeps = _whole(sweeps, "The number of sweeps", least=1)
    if threads is None:
        threads = solution.resources.threads
    if ensemble is None:
        ensemble = solution.ensemble
    resources = Resources.of(threads, memory or solution.resources.memory, client)
    method = choose(solution.fitted, ensemble, resources, n, sweeps)
    return Draws(solution, ensemble, method, seed, range(n), resources)


def _whole(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{what} is {value!r}. Give a whole number from {least}.")
    return operator.index(value)


def _exact_and_on_average(solution: Solution, ensemble: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the constraints that have targets, by how this ensemble meets them."""
    fitted = solution.fitted
    free = [block for block in fitted.layout.blocks if fitted.targets.free[block.span].any()]
    names = tuple(dict.fromkeys(block.family.constraint.name for block in free))
    exact = {block.family.constraint.name for block in exact_blocks(fitted, ensemble)}
    return tuple(name for name in names if name in exact), tuple(name for name in names if name not in exact)


class Draws(Sequence[Network]):
    """What `Fit.sample` returns: a sequence of networks that does not keep them in memory. A slice is a `Draws` too.

    Attributes
    ----------
    ensemble : str
        The ensemble that they come from.
    seed : int
        Repeats them.
    method : str
        How they are drawn; for a Markov chain, also what is proved of it and what is only checked.
    exact : tuple of str
        The constraints that hold in every draw. Each draw is checked against them before it is returned.
    on_average : tuple of str
        The others.
    """

    # The method draws batches of `size` networks, so draw k is at place k % size of batch k // size.

    def __init__(
        self, solution: Solution, ensemble: str, method: Method, seed: int, numbers: range, resources: Resources
    ) -> None:
        self._solution = solution
        self._method = method
        self._numbers = numbers
        self._resources = resources
        # The number of the batch last indexed, and its networks: one value, so that threads never see half of it.
        self._latest: tuple[int, list[Network]] = -1, []
        self.ensemble = ensemble
        self.seed = seed
        self.method = method.description
        self.exact, self.on_average = _exact_and_on_average(solution, ensemble)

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
        wanted, place = divmod(self._numbers[index], self._method.size)
        latest, networks = self._latest
        if latest != wanted:
            (batch,) = self._batches(range(wanted, wanted + 1))
            networks = self._networks(batch, slice(None))
            self._latest = wanted, networks
        return networks[place]

    def __iter__(self) -> Iterator[Network]:
        numbers, size = self._numbers, self._method.size
        if numbers.step != 1 or not numbers:
            yield from (self[index] for index in range(len(self)))
            return
        # Consecutive batches are asked for together, so that they can be drawn in parallel.
        wanted = range(numbers[0] // size, numbers[-1] // size + 1)
        for number, batch in zip(wanted, self._batches(wanted), strict=True):
            first = number * size
            places = slice(max(numbers.start - first, 0), numbers.stop - first)
            yield from self._networks(batch, places)

    def write(self, path: PathLike) -> None:
        """Stream the draws to one table of sample, source, target, any layer columns, and weight.

        Parameters
        ----------
        path : str or path
            A workbook or Parquet if its name says so, and else CSV. "-" is standard output.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_table(self._frames(), path)

    def __str__(self) -> str:
        noun = "draw" if len(self) == 1 else "draws"
        lines = [
            f"{len(self):,} {noun} from the {self.ensemble} ensemble, seed {self.seed}.",
            f"Exact in every draw: {listed(self.exact, LISTED_CONSTRAINTS) or 'nothing'}.",
            f"On average: {listed(self.on_average, LISTED_CONSTRAINTS) or 'nothing'}.",
            f"Method: {self.method}.",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Draws: {' '.join(str(self).splitlines())}>"

    @cached_property
    def _audit(self) -> Audit | None:
        if self.ensemble == "grand-canonical":
            return None
        return Audit(self._solution.fitted, exact_blocks(self._solution.fitted, self.ensemble))

    def _batches(self, numbers: range) -> Iterator[Batch]:
        return Job(self._method, self.seed, numbers, self._audit).run(self._resources)

    def _networks(self, batch: Batch, places: slice) -> list[Network]:
        """Some draws of a batch, on the nodes and attributes of the fitted network."""
        data = self._solution.data
        drawn = batch.split(self._method.size)[places]
        return [Network(replace(data, source=i, target=j, weight=counts, observed=True)) for i, j, counts in drawn]

    def _frames(self) -> Iterator[pd.DataFrame]:
        """The table in blocks, each with enough draws to be worth a frame."""
        waiting: dict[int, Data] = {}
        rows = 0
        for number, network in zip(self._numbers, tracked(self, "Drawing"), strict=True):
            waiting[number] = data_of(network)
            rows += network.n_edges + 1  # so that empty draws do not pile up either
            if rows > ROWS_PER_FRAME or number == self._numbers[-1]:
                yield self._frame(waiting)
                waiting = {}
                rows = 0

    def _frame(self, by_number: dict[int, Data]) -> pd.DataFrame:
        data = self._solution.data
        draws = by_number.values()
        sources = np.concatenate([draw.source for draw in draws])
        columns = {
            "sample": np.repeat(list(by_number), [len(draw.weight) for draw in draws]),
            "source": data.ids[sources],
            "target": data.ids[np.concatenate([draw.target for draw in draws])],
        }
        for name, values in layer_columns(data, sources).items():
            columns[unused(name, {*columns, "weight"})] = values
        columns["weight"] = np.concatenate([draw.weight for draw in draws])
        return pd.DataFrame(columns)

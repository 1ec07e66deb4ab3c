"""Fits of one network side by side, and the standard errors of global multipliers."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from multiedge.fitting.multipliers import statuses
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError, MultiedgeWarning, listed
from multiedge_numeric.data import Array, Data
from multiedge_numeric.inference.standard_errors import variances


def compare(solutions: Sequence[Solution], names: Sequence[str] | None) -> pd.DataFrame:
    """The `scores` of solutions for the same data, and how far each lies from the best."""
    labels = _labels(solutions, names)
    for solution, label in zip(solutions, labels, strict=True):
        if solution.log_likelihood is None:
            raise InputError(
                f"Cannot compare {label!r}: it was fitted to given targets, not to an observed network, so it has no "
                "likelihood. Fit it to the edges alone."
            )
        if difference := _difference(solutions[0], solution):
            raise InputError(
                f"Cannot compare {labels[0]!r} with {label!r}, which is a fit of different data: {difference}. "
                "Fit both to the same network, read with the same options."
            )
    if len({solution.ensemble for solution in solutions}) > 1:
        warnings.warn(
            "A canonical likelihood takes the total as given, which raises it by about ln(2 pi T) / 2 against a "
            "grand-canonical one. Use one ensemble to compare models.",
            MultiedgeWarning,
            stacklevel=3,
        )
    table = pd.DataFrame([scores(solution) for solution in solutions], pd.Index(labels, name="model"))
    for name in ("aic", "bic"):
        table.insert(list(table).index(name) + 1, f"delta_{name}", table[name] - table[name].min())
    return table


def scores(solution: Solution) -> dict[str, float]:
    """The figures of a fit that has a likelihood."""
    log_likelihood, parameters = solution.log_likelihood, solution.estimates.n_parameters
    assert log_likelihood is not None
    # Forbidden pairs count, as a model's claim that they are empty: n is then the same for all models of a network.
    pairs = max(solution.data.n_pairs - len(_known(solution)[0]), 1)
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(pairs) * parameters - 2 * log_likelihood,
        "cpc": common_part(solution),
    }


def common_part(solution: Solution) -> float:
    """2 sum of min(observed, expected) / (sum of observed + sum of expected), without the known pairs."""

    fitted = solution.fitted
    shared, events = 0.0, float(fitted.expected[0])
    for pairs, counts in fitted.layout.edges():
        shared += float(np.minimum(counts, fitted.at(pairs.i, pairs.j).mean).sum())
        events += float(counts.sum())
    return min(2 * shared / events, 1.0) if events else 1.0


def standard_errors(solution: Solution, *, robust: bool = False) -> dict[str, float | None]:
    """The standard error of each multiplier without `per`. None if it is held, at a limit or not identified.

    By default they come from the Fisher information, which takes the law at its word. `robust` gives the sandwich
    (HC0) errors, which still hold when the observed counts vary more than the law says.
    """

    fitted = solution.fitted
    if robust and not fitted.targets.observed:
        raise InputError("Robust errors need a fit to an observed network, not to given targets. Leave out robust.")
    status = statuses(fitted, solution.estimates)
    places = {block.family.name: block.start for block in fitted.layout.blocks if not block.family.keys}
    # With the total exact, its multiplier cancels from every probability.
    first = int(solution.ensemble == "canonical")
    wanted = [place for place in places.values() if status[place] == "estimate" and place >= first]
    found = dict(zip(wanted, variances(fitted, wanted, robust, solution.resources), strict=True)) if wanted else {}
    return {name: None if (v := found.get(place)) is None else math.sqrt(v) for name, place in places.items()}


def model_name(solution: Solution) -> str:
    """The constraints' names, and whatever else is not the default."""
    system = solution.system
    names = [constraint.name for constraint in system.constraints]
    extras = {
        system.law.name: system.law.name != "multi-edge",
        solution.ensemble: solution.ensemble != "grand-canonical",
        "prior": system.prior is not None,
    }
    extra = ", ".join(name for name, applies in extras.items() if applies)
    return " + ".join(names[1:] or names) + (f" ({extra})" if extra else "")


def _labels(solutions: Sequence[Solution], names: Sequence[str] | None) -> list[str]:
    if names is not None and (isinstance(names, str) or len(names) != len(solutions)):
        raise InputError(f"names must list one name for each of the {len(solutions)} fits.")
    labels = [model_name(solution) for solution in solutions] if names is None else list(map(str, names))
    return [f"{label} #{n + 1}" if labels.count(label) > 1 else label for n, label in enumerate(labels)]


def _difference(first: Solution, second: Solution) -> str:
    """How the data of two fits differ, whatever the order of their nodes; empty if they do not."""

    one, other = first.data, second.data
    if one.kind != other.kind:
        return f"one network is {one.kind} and the other {other.kind}"
    if one.self_loops != other.self_loops:
        return "only one allows self-loops"
    ours, theirs = ({(n < data.n_sources, name): n for n, name in enumerate(data.ids)} for data in (one, other))
    if strangers := sorted(ours.keys() ^ theirs.keys()):
        return f"only one has the nodes {listed(name for _, name in strangers)}"
    same, moved = np.arange(one.size), np.array([ours[node] for node in theirs])
    edges = [(data.source, data.target, data.weight) for data in (one, other)]
    for what, (left, right) in (("count of", edges), ("known pairs, such as", (_known(first), _known(second)))):
        rows = _rows(one, same, *left), _rows(one, moved, *right)
        if not np.array_equal(*rows):
            distinct, times = np.unique(np.concatenate(rows), axis=0, return_counts=True)
            return f"they differ in the {what} {one.pair_name(*distinct[times == 1][0, :2])}"
    return ""


def _rows(data: Data, position: Array, i: Array, j: Array, counts: Array) -> Array:
    """Sorted rows (source, target, count), with the nodes renumbered."""

    ends = np.array([position[i], position[j]])
    i, j = np.sort(ends, axis=0) if data.kind == "undirected" else ends
    return np.column_stack([i, j, counts.astype(np.int64)])[np.argsort(i * data.size + j, kind="stable")]


def _known(solution: Solution) -> tuple[Array, Array, Array]:
    """The known pairs that the network allows, each once, and their counts."""

    layout = solution.fitted.layout
    if (known := layout.support.known) is None:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    i, j, counts = layout.data.listed_in(known)
    allowed = np.broadcast_to(layout.may_pair(i, j), i.shape)
    return i[allowed], j[allowed], counts[allowed]

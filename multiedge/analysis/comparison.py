"""Fits of one network side by side."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from multiedge.analysis.agreement import agreement
from multiedge.fitting.solution import CountedPairs, Solution
from multiedge_derive.errors import InputError, MultiedgeWarning, listed
from multiedge_numeric.data import Array, Data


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
            stacklevel=3,  # the caller of multiedge.compare
        )
    table = pd.DataFrame([scores(solution) for solution in solutions], pd.Index(labels, name="model"))
    for criterion in ("aic", "bic"):
        next_column = list(table).index(criterion) + 1
        table.insert(next_column, f"delta_{criterion}", table[criterion] - table[criterion].min())
    return table


def scores(solution: Solution) -> dict[str, float]:
    """The figures of a solution that has a likelihood."""
    log_likelihood = solution.log_likelihood
    assert log_likelihood is not None
    parameters = solution.n_parameters
    # Forbidden pairs count, as a model's claim that they are empty: n is then the same for all models of a network.
    observations = max(solution.data.n_pairs - len(_known(solution).counts), 1)
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(observations) * parameters - 2 * log_likelihood,
        "cpc": agreement(solution).cpc,
    }


def model_name(solution: Solution) -> str:
    """The constraints' names, and whatever else is not the default."""
    system = solution.system
    total, *others = (constraint.name for constraint in system.constraints)
    name = " + ".join(others or [total])
    extras = []
    if system.law.name != "multi-edge":
        extras.append(system.law.name)
    if solution.ensemble != "grand-canonical":
        extras.append(solution.ensemble)
    if system.prior is not None:
        extras.append("prior")
    return f"{name} ({', '.join(extras)})" if extras else name


def _labels(solutions: Sequence[Solution], names: Sequence[str] | None) -> list[str]:
    """A label for each solution. Those that would repeat are numbered."""
    if names is None:
        labels = [model_name(solution) for solution in solutions]
    elif isinstance(names, str) or len(names) != len(solutions):
        raise InputError(f"names must list one name for each of the {len(solutions)} fits.")
    else:
        labels = [str(name) for name in names]
    return [f"{label} #{n + 1}" if labels.count(label) > 1 else label for n, label in enumerate(labels)]


def _difference(first: Solution, second: Solution) -> str:
    """How the data of two solutions differ, whatever the order of their nodes; empty if they do not."""
    one, other = first.data, second.data
    if one.kind != other.kind:
        return f"one network is {one.kind} and the other {other.kind}"
    if one.self_loops != other.self_loops:
        return "only one allows self-loops"
    ours, theirs = _node_positions(one), _node_positions(other)
    if strangers := sorted(ours.keys() ^ theirs.keys()):
        return f"only one has the nodes {listed(name for _, name in strangers)}"

    as_ours = np.array([ours[node] for node in theirs])
    if pair := _differing_pair(one, _edges(one), _edges(other), as_ours):
        return f"they differ in the count of {pair}"
    if pair := _differing_pair(one, _known(first), _known(second), as_ours):
        return f"they differ in the known pairs, such as {pair}"
    return ""


def _node_positions(data: Data) -> dict[tuple[bool, str], int]:
    """By side and id, since the two sides of a bipartite network may share an id."""
    return {(position < data.n_sources, name): position for position, name in enumerate(data.ids)}


def _differing_pair(data: Data, ours: CountedPairs, theirs: CountedPairs, as_ours: Array) -> str:
    """A pair on which two lists disagree, or "". `as_ours` gives the position in `data` of each of their nodes."""
    our_rows = _sorted_rows(data, ours)
    their_rows = _sorted_rows(data, CountedPairs(as_ours[theirs.i], as_ours[theirs.j], theirs.counts))
    if np.array_equal(our_rows, their_rows):
        return ""
    distinct, times = np.unique(np.concatenate([our_rows, their_rows]), axis=0, return_counts=True)
    i, j, _ = distinct[times == 1][0]
    return data.pair_name(i, j)


def _sorted_rows(data: Data, pairs: CountedPairs) -> Array:
    """Rows (source, target, count), in an order that does not depend on how the pairs were listed."""
    i, j = pairs.i.astype(np.int64), pairs.j.astype(np.int64)
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    order = np.argsort(i * data.size + j, kind="stable")
    return np.column_stack([i, j, pairs.counts.astype(np.int64)])[order]


def _edges(data: Data) -> CountedPairs:
    return CountedPairs(data.source, data.target, data.weight)


def _known(solution: Solution) -> CountedPairs:
    """The known pairs that the network allows, each once."""
    layout = solution.fitted.layout
    if layout.support.known is None:
        return CountedPairs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    i, j, counts = layout.data.listed_in(layout.support.known)
    allowed = np.broadcast_to(layout.may_pair(i, j), i.shape)
    return CountedPairs(i[allowed], j[allowed], counts[allowed])

"""Fits of one network side by side."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from multiedge.analysis.agreement import agreement, n_observations
from multiedge.fitting.solution import CountedPairs, Solution
from multiedge_derive.errors import InputError, MultiedgeWarning, listed
from multiedge_numeric.data import Array, Data

MAY_BE_MISSING = ("log_likelihood", "aic", "delta_aic", "bic", "delta_bic", "deviance_explained")  # for real flows


def compare(solutions: Sequence[Solution], names: Sequence[str] | None) -> pd.DataFrame:
    """The `scores` of solutions for the same data, and how far each lies from the best."""
    labels = _labels(solutions, names)
    for solution, label in zip(solutions, labels, strict=True):
        if not solution.fitted.targets.observed:
            raise InputError(
                f"Cannot compare {label!r}: it was fitted to given targets, not to an observed network, so it has no "
                "likelihood or deviance. Fit it to the edges alone."
            )
        if difference := _difference(solutions[0], solution):
            raise InputError(
                f"Cannot compare {labels[0]!r} with {label!r}, which is a fit of different data: {difference}. "
                "Fit both to the same network, read with the same options."
            )
    real_valued = solutions[0].data.real_valued
    if not real_valued and len({solution.ensemble for solution in solutions}) > 1:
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
    return table.astype(dict.fromkeys(MAY_BE_MISSING, "Float64")) if real_valued else table


def scores(solution: Solution) -> dict[str, float]:
    """The figures of a fit to an observed network. Real-valued flows have a deviance, and NaN for the likelihood."""
    log_likelihood = math.nan if solution.log_likelihood is None else solution.log_likelihood
    parameters = solution.n_parameters
    matched = agreement(solution)
    found = {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(n_observations(solution)) * parameters - 2 * log_likelihood,
        "cpc": matched.cpc,
    }
    if solution.data.real_valued:
        found["deviance_per_flow"] = matched.deviance
        found["deviance_explained"] = math.nan if matched.explained is None else matched.explained
    return found


def model_name(solution: Solution) -> str:
    """The constraints' names, and whatever else is not the default."""
    system = solution.declared_system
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
    if one.real_valued != other.real_valued:
        return "one has real-valued flows and the other counts"
    if strange_layers := sorted(set(first.network.layers) ^ set(second.network.layers)):
        return f"only one has the layers {listed(strange_layers)}"
    ours, theirs = _positions(one), _positions(other)
    if strangers := sorted({position[:2] for position in ours.keys() ^ theirs.keys()}):
        return f"only one has the nodes {listed(name for _, name in strangers)}"

    as_ours = np.array([ours[node] for node in theirs])
    if pair := _differing_pair(one, _edges(one), _edges(other), as_ours):
        return f"they differ in the count of {pair}"
    if pair := _differing_pair(one, _listed(one), _listed(other), as_ours):
        return f"only one lists {pair} among the pairs that it allows"
    if pair := _differing_pair(one, _known(first), _known(second), as_ours):
        return f"they differ in the known pairs, such as {pair}"
    return ""


def _positions(data: Data) -> dict[tuple[bool, str, str], int]:
    """By side, id and layer, since the two sides of a bipartite network may share an id."""
    labels = ("",) if data.layers is None else data.layers.labels
    return {(place < data.n_sources, name, labels[data.layer_of[place]]): place for place, name in enumerate(data.ids)}


def _differing_pair(data: Data, ours: CountedPairs, theirs: CountedPairs, as_ours: Array) -> str:
    """A pair on which two lists disagree, or "". `as_ours` gives the position in `data` of each of their nodes."""
    our_rows = _sorted_rows(data, ours)
    their_rows = _sorted_rows(data, CountedPairs(as_ours[theirs.i], as_ours[theirs.j], theirs.counts))
    if np.array_equal(our_rows, their_rows):
        return ""
    distinct, times = np.unique(np.concatenate([our_rows, their_rows]), axis=0, return_counts=True)
    i, j, _ = distinct[times == 1][0]
    return data.pair_name(int(i), int(j))


def _sorted_rows(data: Data, pairs: CountedPairs) -> Array:
    """Rows (source, target, count), in an order that does not depend on how the pairs were listed."""
    i, j = pairs.i.astype(np.int64), pairs.j.astype(np.int64)
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    order = np.argsort(i * data.size + j, kind="stable")
    counts = pairs.counts.astype(data.weight.dtype)
    return np.column_stack([i, j, counts])[order]


def _edges(data: Data) -> CountedPairs:
    return CountedPairs(data.source, data.target, data.weight)


def _listed(data: Data) -> CountedPairs:
    """The only pairs that are allowed, or none if the network has no such list."""
    i, j = np.zeros((2, 0), int) if data.listed is None else data.listed_in(data.listed)[:2]
    return CountedPairs(i, j, np.ones(len(i)))


def _known(solution: Solution) -> CountedPairs:
    """The known pairs that the network allows, each once."""
    layout = solution.fitted.layout
    if layout.support.known is None:
        return CountedPairs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    i, j, counts = layout.data.listed_in(layout.support.known)
    allowed = np.broadcast_to(layout.may_pair(i, j), i.shape)
    return CountedPairs(i[allowed], j[allowed], counts[allowed])

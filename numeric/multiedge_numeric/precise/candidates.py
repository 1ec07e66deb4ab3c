"""Which pairs of a network are looked at."""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws

CANDIDATES = 60_000  # pairs that are searched for extremes, or listed one by one
CANDIDATES_EACH = CANDIDATES // 4  # for each of the four ways to choose them
EXTREME_NODES = 8  # from each end of each family's multipliers
RANDOM_NODES = 50  # partners for those, on each side


def candidates(ensemble: Ensemble, rng: np.random.Generator) -> PairLaws:
    """All pairs; or some of each node, the heaviest and other edges, and pairs of nodes with extreme multipliers."""
    data = ensemble.layout.data
    if data.n_pairs <= CANDIDATES:
        return ensemble.at(*ensemble.layout.pair_list())

    heaviest = np.argsort(data.weight)[-CANDIDATES_EACH:]
    at_random = rng.permutation(len(data.weight))[:CANDIDATES_EACH]
    edges = np.append(heaviest, at_random)
    n_random = max(CANDIDATES_EACH // 2, len(data.origins), len(data.destinations))
    origins, destinations = np.resize(data.origins, n_random), np.resize(data.destinations, n_random)
    lists = [
        (origins, data.moved(rng.choice(data.destinations, n_random), data.layer_of[origins])),
        (data.moved(rng.choice(data.origins, n_random), data.layer_of[destinations]), destinations),
        (data.source[edges], data.target[edges]),
    ]
    nodes = _extreme_nodes(ensemble)
    if nodes:
        rows = np.append(np.intersect1d(nodes, data.origins), rng.choice(data.origins, RANDOM_NODES))
        columns = np.append(np.intersect1d(nodes, data.destinations), rng.choice(data.destinations, RANDOM_NODES))
        layers = np.resize(np.arange(data.n_layers), len(rows) * len(columns))  # they take turns
        lists.append(
            (data.moved(np.repeat(rows, len(columns)), layers), data.moved(np.tile(columns, len(rows)), layers))
        )

    return in_model(ensemble, *np.concatenate(lists, axis=1))


def in_model(ensemble: Ensemble, i: Array, j: Array) -> PairLaws:
    """Those of these pairs that are in the model, each once."""
    data = ensemble.layout.data
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    i, j = np.divmod(np.unique(i * data.size + j), data.size)
    inside = ensemble.at(i, j).modelled
    return ensemble.at(i[inside], j[inside])


def pair_name(laws: PairLaws, n: int) -> str:
    return laws.pairs.layout.data.pair_name(laws.pairs.i[n], laws.pairs.j[n])


def _extreme_nodes(ensemble: Ensemble) -> list[int]:
    """The nodes with the least and the greatest multipliers of each family."""
    nodes: list[int] = []
    for block in ensemble.layout.node_blocks:
        ranked = block.groups.nodes[np.argsort(ensemble.multipliers[block.span])]
        nodes += [*ranked[:EXTREME_NODES], *ranked[-EXTREME_NODES:]]
    return nodes

"""Whether a fit has self-loops: as the user says, and otherwise exactly when the data has them.

A seed matrix is data too. Leaving out its diagonal would move those events to other pairs.
"""

from dataclasses import replace

import sympy as sp

from multiedge.network import Network, data_of, reading_of
from multiedge.readers import read
from multiedge_derive.errors import InputError
from multiedge_derive.system import System
from multiedge_numeric.data import Data


def with_self_loops(system: System, network: Network, wanted: bool | None) -> Network:
    """The network with the self-loops that the fit is to have."""
    if wanted not in (None, True, False):
        raise InputError(f"self_loops is {wanted!r}. Give True, False or None.")
    if wanted is not None:
        return network if wanted == network.self_loops else read(network, self_loops=bool(wanted))
    if network.self_loops or network.kind == "bipartite" or reading_of(network).self_loops_stated:
        return network
    seed = _seed_with_diagonal(system, data_of(network))
    if seed is None:
        return network
    note = f"Self-loops are allowed because the matrix '{seed}' has a positive diagonal; --no-self-loops leaves it out."
    looped = read(network, self_loops=True)
    return replace(looped, notes=(*looped.notes, note))


def _seed_with_diagonal(system: System, data: Data) -> str | None:
    """A matrix that multiplies the prior and is positive on some self-pair.

    A function of a cost, as in exp(-cost) or 1 / cost, is no seed: skims have a diagonal whatever the trips do.
    """
    for factor in sp.Mul.make_args(system.prior) if system.prior is not None else ():
        matrix, power = factor.as_base_exp()
        if not (matrix.is_Symbol and power.is_positive):
            continue
        table = data.pair_data.get(matrix.name) or data.pair_data.get(matrix.name.lower())
        if table is not None and table.labels is None and (table.lookup(data.origins, data.origins) > 0).any():
            return str(matrix.name)
    return None

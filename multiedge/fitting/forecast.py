"""Solving again with calibrated multipliers held."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from multiedge.fitting.multipliers import Multipliers
from multiedge.network import Network
from multiedge.readers import read
from multiedge_derive.errors import InputError, nearest
from multiedge_derive.language.symbols import attribute
from multiedge_numeric.data import Data, PairTable

if TYPE_CHECKING:
    from multiedge.fitting.solution import Fit


def forecast(fit: "Fit", network: Any, keep: Iterable[str] | None, options: dict[str, Any]) -> "Fit":
    layout = fit._fitted.layout
    if keep is None:
        keep = [b.family.constraint.name for b in layout.blocks[1:] if not (b.family.per_node and b.plain)]
    held = dict(options.get("hold") or {})
    names = [name for name in ([keep] if isinstance(keep, str) else keep) if name not in held]
    options["hold"] = _calibrated(fit, names) | held
    if layout.support.forbidden is not None:
        options.setdefault("forbid_pairs", [row[:2] for row in _rows(layout.support.forbidden, layout.data)])
    if layout.support.known is not None:
        options.setdefault("known_pairs", _rows(layout.support.known, layout.data))
    if network is not None and options.get("prior") is None:
        network = _with_prior(fit, network if isinstance(network, Network) else read(network))
    return fit.model.fit(fit.network if network is None else network, **options)


def _calibrated(fit: "Fit", names: list[str]) -> dict[str, Any]:
    """The kept multipliers. One at a limit stays there, provided that the limit is its own alone."""
    layout, kept = fit._fitted.layout, np.zeros(fit._fitted.layout.size, bool)
    estimates = replace(fit._estimates, drift=np.zeros(layout.size))  # their finite values give this fit
    multipliers = Multipliers(fit._fitted, estimates)
    for name in names:
        if name not in multipliers:
            raise InputError(f"Cannot keep {name!r}: the model has no such constraint. {nearest(name, multipliers)}")
        for block in layout.blocks:
            kept[block.span] |= name in (block.family.name, block.family.constraint.name)
    one_sign = len(np.unique(estimates.limit[kept & (estimates.limit != 0)])) < 2
    for direction in fit._fitted.face.directions:
        weights = np.unique(direction[direction != 0])
        if direction[kept].any() and not (one_sign and len(weights) == 1 and not direction[~kept].any()):
            infinite = np.flatnonzero(direction * kept)
            raise InputError(
                f"Cannot keep {layout.listed(infinite, 3)}: infinite together "
                "with other multipliers, so there is no value to carry over. Give finite ones in hold=, or leave the "
                "constraint out of keep=."
            )
    return {name: multipliers[name] for name in names}


def _rows(table: PairTable, data: Data) -> list[tuple[str, str, int]]:
    i, j, counts = data.listed_in(table)
    return list(zip(data.ids[i], data.ids[j], counts.astype(int).tolist(), strict=True))


def _with_prior(fit: "Fit", network: Network) -> Network:
    """A prior matrix carries over to a network on the same nodes that has none of its own."""
    old, new, prior = fit.network._data, network._data, fit.model._system.prior
    if prior is None or not prior.has(attribute("prior")) or "prior" in new.pair_data or network.ids != fit.network.ids:
        return network
    return Network(replace(new, pair_data={**new.pair_data, "prior": old.pair_data["prior"]}), network.notes)

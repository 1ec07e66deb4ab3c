"""What a solution hands on to a forecast: calibrated multipliers, forbidden and known pairs, and a prior matrix."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from multiedge.fitting.multipliers import Multipliers, single_places, statuses
from multiedge.fitting.pose import Calibrated, Conditions, Values, has_prior_matrix, named
from multiedge.fitting.solution import Solution
from multiedge.network import Network, data_of, reading_of
from multiedge.readers import read
from multiedge_derive.errors import InputError, MultiedgeWarning, nearest
from multiedge_numeric.data import Array, Data, PairTable
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout


class Carried(Enum):
    """The default of an argument that a forecast takes from its fit. None is taken: it means "no such pairs"."""

    OVER = "as in this fit"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def next_conditions(solution: Solution, keep: Iterable[str] | None, given: Conditions) -> Conditions:
    """The `given` conditions, with the multipliers in `keep` held and the pairs that are `Carried.OVER` filled in."""
    support = solution.fitted.layout.support
    conditions = replace(given, hold=_held(solution, keep, given.hold))
    if given.forbid_pairs is Carried.OVER:
        conditions = replace(conditions, forbid_pairs=_rows(support.forbidden, solution.data))
    if given.known_pairs is Carried.OVER:
        conditions = replace(conditions, known_pairs=_rows(support.known, solution.data))
    return conditions


def next_network(solution: Solution, network: Any, prior: Any) -> Any:
    """The network of the forecast. A prior matrix carries over to one on the same nodes that has none of its own."""
    if network is None:
        return solution.network
    if prior is not None:
        return network
    if not isinstance(network, Network):
        network = read(network)
    data = data_of(network)
    same_pairs = (network.ids, network.layers) == (solution.network.ids, solution.network.layers)
    if not has_prior_matrix(solution.system) or "prior" in data.pair_data or not same_pairs:
        return network
    pair_data = {**data.pair_data, "prior": solution.data.pair_data["prior"]}
    return Network(replace(data, pair_data=pair_data), network.notes, reading_of(network))


def _held(solution: Solution, keep: Iterable[str] | None, hold: Values) -> dict[str, Any]:
    """The parameters, the kept multipliers, and those of `hold`, which come first where both have a name."""
    if keep is None:
        keep = _kept_by_default(solution.fitted.layout)
    elif isinstance(keep, str):
        keep = [keep]
    held = {**solution.parameter_values, **named(hold, "held value")}
    return _calibrated(solution, [name for name in keep if name not in held]) | held


def _kept_by_default(layout: Layout) -> list[str]:
    """All but the margins, which a forecast meets afresh: the total, and plain sums per node or per node and layer."""
    margins = [block for block in layout.node_blocks if block.plain]
    return [block.family.constraint.name for block in layout.blocks[1:] if block not in margins]


def _calibrated(solution: Solution, names: list[str]) -> dict[str, Any]:
    """The multipliers of these constraints."""
    layout = solution.fitted.layout
    # Without their drift, unbounded multipliers show the finite values that give this fit.
    estimates = replace(solution.estimates, drift=np.zeros(layout.size))
    multipliers = Multipliers(solution.fitted, estimates)
    kept = np.zeros(layout.size, bool)
    for name in names:
        if name not in multipliers:
            raise InputError(f"Cannot keep {name!r}: the model has no such constraint. {nearest(name, multipliers)}")
        for block in layout.blocks:
            if name in (block.family.name, block.family.constraint.name):
                kept[block.span] = True
    _check_limits(solution, kept)
    return {name: _carried(layout, multipliers, name) for name in names}


def _carried(layout: Layout, multipliers: Multipliers, name: str) -> Any:
    """A constraint's multiplier, or those of its groups, by side if it has two."""
    blocks = [block for block in layout.blocks if block.family.constraint.name == name]
    if len(blocks) > 1:
        return {block.family.side: Calibrated(multipliers[block.family.name].items()) for block in blocks}
    value = multipliers[name]
    return Calibrated(value.items()) if isinstance(value, pd.Series) else value


def warn_of_uncalibrated(solution: Solution, forecast: Solution, hold: Values) -> None:
    """On another network, what the fit's data left open can decide the forecast. `hold` is the user's own."""
    if forecast.data is solution.data:
        return
    status = statuses(solution.fitted, solution.normalised)
    singles = single_places(solution.fitted.layout)
    calibrated = Multipliers(solution.fitted, solution.normalised)
    fitted, stated = forecast.fitted.declared, named(hold, "held value")
    for block in fitted.layout.blocks[1:]:
        name = block.family.name
        if fitted.targets.free[block.start] or name in stated or block.family.constraint.name in stated:
            continue
        if name in singles and status[singles[name]] in ("normalised", "no effect", "undetermined"):
            doubt = f"The fit does not identify {name}, so any effect of a change in its data is arbitrary."
        elif len(block.family.keys) > 1 and (new := _new_groups(block, fitted.expected, calibrated[name])):
            doubt = f"The fit has no multiplier of {name} for {block.groups.listed(np.array(new))}, so 0 is taken."
        else:
            continue
        warnings.warn(f"{doubt} Give a value in hold=, or leave it out of keep=.", MultiedgeWarning, stacklevel=3)


def _new_groups(block: Block, expected: Array, calibrated: pd.Series) -> list[int]:
    """The groups that matter in a forecast, and that the fit had no pair in."""
    known = set(calibrated.index)
    labels = block.groups.labels()
    return [group for group in np.flatnonzero(expected[block.span]).tolist() if labels[group] not in known]


def _check_limits(solution: Solution, kept: Array) -> None:
    """A kept multiplier at a limit stays there, provided that it did not get there together with others."""
    layout = solution.fitted.layout
    limits = solution.estimates.limit
    one_sign = len(np.unique(limits[kept & (limits != 0)])) < 2
    for direction in solution.fitted.face.directions:
        if not direction[kept].any():
            continue
        one_weight = len(np.unique(direction[direction != 0])) == 1
        moves_others = direction[~kept].any()
        if moves_others or not (one_sign and one_weight):
            infinite = np.flatnonzero(direction * kept)
            raise InputError(
                f"Cannot keep {layout.listed(infinite, 3)}: infinite together "
                "with other multipliers, so there is no value to carry over. Give finite ones in hold=, or leave the "
                "constraint out of keep=."
            )


def _rows(table: PairTable | None, data: Data) -> pd.DataFrame | None:
    """A table as a user would list it: source, target, any layer, and count.

    If it is the same in every layer it names none, and so holds in the layers of another network too.
    """
    if table is None:
        return None
    i, j, counts = data.listed_in(table)
    rows = pd.DataFrame({"source": data.ids[i], "target": data.ids[j], "count": counts}, dtype=object)
    if data.layers is None:
        return rows
    distinct = rows.drop_duplicates()
    if len(distinct) * data.n_layers == len(rows):
        return distinct
    return rows.assign(layer=np.array(data.layers.labels, object)[data.layer_of[i]])

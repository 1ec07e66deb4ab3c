"""The wording of a proof that no ensemble has the targets.

If the dual falls without end along a direction d, then d . targets exceeds the most that d . constraints can be on
any network. That is an inequality which every network obeys and the targets break.
"""

import numpy as np

from multiedge_derive.errors import InfeasibleError, listed
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets


def infeasible(
    layout: Layout,
    targets: Targets,
    direction: Array,
    most: float,
    face: Face | None = None,
    others: list[int] | None = None,
) -> InfeasibleError:
    """The error that states the inequality direction . constraints <= most."""
    size = np.abs(direction * layout.units)
    unit = np.abs(direction[size > 1e-9 * size.max()]).max()
    direction, most = np.where(size > 1e-9 * size.max(), direction / unit, 0.0), most / unit
    above, below = np.maximum(direction, 0), np.maximum(-direction, 0)
    left, right = _sum_of(layout, above), _sum_of(layout, below)
    values = [above @ targets.values, below @ targets.values]
    if not left:
        left, values[0] = f"{0 - most:.10g}", 0 - most
    elif abs(most) > 1e-9 * max(map(abs, values)) or not right:
        right = f"{right} {'+' if most >= 0 else '-'} {abs(most):.10g}" if right else f"{most + 0:.10g}"
        values[1] += most
    text = f"No ensemble has these targets. Every network obeys {left} <= {right}"
    if face is not None and face.directions:
        limits = [layout.describe(index) for index in np.flatnonzero(face.signs)[:50]]
        text += f" once the targets at a limit are met ({listed(limits, 3)})"
    text += f", but the targets make that {values[0]:.10g} <= {values[1]:.10g}."
    text += f" The same goes for {listed(map(layout.describe, others), 4)}." if others else ""
    text += " Known pairs are taken off the targets." if layout.support.known is not None else ""
    return InfeasibleError(text + " Change one of these targets, or allow more pairs.")


def _sum_of(layout: Layout, weights: Array) -> str:
    """Such as `out_strength[hub] + 2 * in_degree[a, b and 7 more]`."""
    terms = []
    for block in layout.blocks:
        own = weights[block.span].round(9) if block.groups.size > 1 else weights[block.span]
        levels = np.unique(own[own > 0])[::-1]
        for level in levels[:4]:
            members = np.flatnonzero(own == level)
            factor = "" if abs(level - 1) < 1e-9 else f"{level:.6g} * "
            terms.append(
                factor + block.family.name + (f"[{block.groups.listed(members, 6)}]" if block.family.keys else "")
            )
        terms += [f"smaller multiples of other {block.family.name}"] if len(levels) > 4 else []
    return " + ".join(terms)

"""A fit in words, and in JSON's terms."""

import math
import re
import textwrap
from typing import Any

import numpy as np

from multiedge.fitting.multipliers import cautions, real_groups, reported, statuses
from multiedge.fitting.solution import Solution
from multiedge_derive.language.parser import write
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Block

WIDTH = 110
SPLIT_CELLS = 20_000_000  # beyond this, splitting the entropy takes a sweep that a summary should not hide
LISTED_GROUPS = 12


def figures(solution: Solution) -> dict[str, Any]:
    """JSON has no infinity, so a multiplier at a limit is null, and `limits` says which."""
    fitted, observed = solution.fitted, solution.data.observed
    values, status = reported(fitted, solution.estimates), statuses(fitted, solution.estimates)
    single = {block.family.name: block.start for block in fitted.layout.blocks if not block.family.keys}
    return {
        "nodes": solution.network.n_nodes,
        "edges": solution.network.n_edges if observed else None,
        "events": _events(solution),
        "log_likelihood": solution.log_likelihood,
        "entropy": solution.entropy,
        "worst_residual": solution.worst_residual,
        "solve_seconds": solution.seconds,
        "multipliers": {name: float(values[n]) if math.isfinite(values[n]) else None for name, n in single.items()},
        "limits": {name: f"{values[n]:+}" for name, n in single.items() if not math.isfinite(values[n])},
        "not_identified": [
            name for name, n in single.items() if status[n] in ("normalised", "no effect", "undetermined")
        ],
        "notes": [*solution.network.notes, *fitted.targets.notes],
    }


def _events(solution: Solution) -> float:
    if solution.fitted.targets.observed:
        return solution.network.n_events
    events = solution.fitted.events + solution.fitted.layout.known_sums[0]
    return int(events) if events == int(events) else float(events)


def summary(solution: Solution) -> str:
    fitted, system = solution.fitted, solution.system
    steps = f" in {solution.steps} steps" if solution.steps else ""
    rows = [
        ("Network", _network(solution)),
        *(("", note) for note in (*solution.network.notes, *fitted.targets.notes)),
        ("Pairs", _pairs(solution)),
        (
            "Model",
            f"{system.law.name} law, {solution.ensemble} ensemble"
            + (f", prior {write(system.prior)}" if system.prior is not None else ""),
        ),
        *(("", str(constraint)) for constraint in system.constraints),
        ("Solved", f"by {solution.method}{steps}, {solution.seconds:.2g} s"),
        ("Worst residual", f"{solution.worst_residual:.1e} (tolerance {solution.tolerance:g})"),
        *([] if solution.log_likelihood is None else [("Log-likelihood", f"{solution.log_likelihood:.10g}")]),
        ("Entropy", _entropy(solution)),
    ]
    notes = [*_limits(solution), *(("Warning", caution) for caution in cautions(fitted, solution.estimates))]
    return "\n\n".join(part for part in (_labelled(rows), _table(solution), _labelled(notes)) if part)


def _labelled(rows: list[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(text, WIDTH, initial_indent=f"{label:<16}", subsequent_indent=" " * 18, break_on_hyphens=False)
        for label, text in rows
    )


def _network(solution: Solution) -> str:
    network = solution.network
    edges = f"{network.n_edges:,} edges, " if solution.data.observed else ""
    events = f"{_events(solution):,.15g} events" + ("" if solution.fitted.targets.observed else " (from given targets)")
    return re.sub(r", 1 (node|edge|event)s", r", 1 \1", f"{network.kind}, {network.n_nodes:,} nodes, {edges}{events}")


def _pairs(solution: Solution) -> str:
    layout = solution.fitted.layout
    data, text = layout.data, f"{layout.n_pairs:,}"
    if data.kind != "bipartite":
        text += ", self-loops included" if data.self_loops else ", no self-loops"
    if left_out := data.n_pairs - layout.n_pairs:
        known = layout.support.known is not None
        text += f"; {left_out:,} more are forbidden{' or known' if known else ''}"
        text += "" if layout.system.forbid is None else f", by {write(layout.system.forbid)}"
        text += f"; {layout.known_sums[0]:,.0f} known events are taken off the targets" if known else ""
    return text


def _entropy(solution: Solution) -> str:
    text = f"{solution.entropy:.10g}"
    if solution.fitted.grid.n_cells > SPLIT_CELLS:
        return text + " (Fit.binary_entropy splits it, in one pass over all pairs)"
    rest = "distinguishable" if solution.system.distinguishable else "counts"
    return f"{text} = {solution.binary_entropy:.10g} binary + {solution.distinguishable_entropy:.10g} {rest}"


def _table(solution: Solution) -> str:
    fitted = solution.fitted
    values, status, residuals = (
        reported(fitted, solution.estimates),
        statuses(fitted, solution.estimates),
        fitted.residuals,
    )
    rows = [("Constraint", "Target", "Residual", "Multiplier")]

    def add(name: str, chosen: Array) -> None:
        free = fitted.targets.free[chosen].all()
        target = f"{fitted.targets.values[chosen[0]]:,.10g}" if len(chosen) == 1 else f"{len(chosen):,} values"
        target = target if free else f"gives {fitted.expected[chosen].sum():,.10g}"
        rows.append(
            (name, target, f"{residuals[chosen].max():.1e}" if free else "", _range(values[chosen], status[chosen]))
        )

    for block in fitted.layout.blocks:
        chosen = block.start + real_groups(block, solution.estimates)
        if block.family.per_node or len(chosen) > LISTED_GROUPS:
            add(block.family.name, chosen)
        else:
            for index in chosen:
                add(fitted.layout.describe(index), np.array([index]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"{a:<{widths[0]}}  {b:>{widths[1]}}  {c:>{widths[2]}}  {d}" for a, b, c, d in rows)


def _range(values: Array, status: Array) -> str:
    if len(values) == 1:
        words = {"limit": "at a limit", "estimate": ""}.get(status[0], status[0])
        return f"{values[0]:.8g}" + (f" ({words})" if words else "")
    finite = values[np.isfinite(values) & ~np.isin(status, ["no effect", "undetermined"])]
    parts = [f"{finite.min():.4g} to {finite.max():.4g}"] if len(finite) else []
    parts += [f"{count:,} infinite"] if (count := np.isinf(values).sum()) else []
    parts += [f"{count:,} undetermined"] if (count := (status == "undetermined").sum()) else []
    return ", ".join(parts) + next((f" ({word})" for word in ("held", "normalised") if word in status), "")


def _limits(solution: Solution) -> list[tuple[str, str]]:
    """Which nodes or groups sit at which bound."""
    layout = solution.fitted.layout
    found: dict[str, tuple[Block, list[int]]] = {}
    for direction in solution.fitted.face.directions:
        blocks = [block for block in layout.blocks if direction[block.span].any()]
        weights = [np.unique(direction[block.span][direction[block.span] != 0]) for block in blocks]
        members = [tuple(np.flatnonzero(direction[block.span]).tolist()) for block in blocks]
        by_group = len(set(members)) == 1 and len({block.family.keys for block in blocks}) == 1
        overall = all(len(own) == block.groups.size for own, block in zip(members, blocks, strict=True))
        if max(map(len, weights)) > 1 or not (by_group or (overall and len(blocks) == 2)):
            found[f"taken together, {layout.listed(np.flatnonzero(direction), 6)}"] = blocks[0], []
        else:
            bound = _bound({block.family.name: weight[0] for block, weight in zip(blocks, weights, strict=True)})
            found.setdefault(bound, (blocks[0], []))[1].extend(members[0] if by_group and blocks[0].family.keys else ())
    texts = [bound + (f": {block.groups.listed(groups)}" if groups else "") for bound, (block, groups) in found.items()]
    return [("" if n else "At a limit", text) for n, text in enumerate(texts)]


def _bound(weights: dict[str, float]) -> str:
    below, above = (
        " + ".join(f"{abs(w):g} * {name}".removeprefix("1 * ") for name, w in weights.items() if w * sign > 0)
        for sign in (-1, 1)
    )
    if not below:
        return f"{above} is the most it can be"
    return f"{below} is the least it can be" + (f" for {above}" if above else "")

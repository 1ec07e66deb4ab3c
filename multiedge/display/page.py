"""What the report says and shows. templates/report.html lays it out."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from multiedge._version import __version__
from multiedge.analysis import comparison, significance, structure, verification
from multiedge.display import charts, maps, summary
from multiedge.display.theory import Theory
from multiedge.fitting import multipliers
from multiedge.fitting.solution import Solution
from multiedge_derive.language.parser import write

LISTED_PAIRS, LISTED_GROUPS, MAPPED_PAIRS, MATRIX_NODES = 12, 12, 300, 50
EMPTY_PAIRS_UP_TO = 1_000_000  # beyond this many pairs, only edges are searched for shortfalls
STYLE = {
    "svg.fonttype": "none",  # the browser sets the labels, in any script
    "svg.hashsalt": "multiedge",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "axes.edgecolor": charts.MUTED,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], "#3e4c59"),
}
NODE_STATISTICS = {
    "degree": "How many partners a node has.",
    "strength": "How many events a node has.",
    "disparity": "The sum of the squared shares of a node’s events: 1 if one partner has them all.",
    "neighbour_degree": "The mean degree of a node’s partners.",
}
STATUSES = {"estimate": "", "limit": "at a limit"}
Fields = dict[str, Any]


def contents(
    solution: Solution, title: str | None, alpha: float, correction: str, draws: int | None, seed: int
) -> Fields:
    data, system = solution.data, solution.system
    absent = data.n_pairs <= EMPTY_PAIRS_UP_TO
    tested = significance.test(solution, alpha=alpha, correction=correction, absent=absent) if data.observed else None
    verified = verification.verify(solution, seed=seed)
    measured = structure.test_structure(solution, n=_draws(solution) if draws is None else draws, seed=seed)
    edges = None if tested is None else tested.table[tested.table["observed"] > 0]
    figures = summary.figures(solution)
    return {
        "title": title or comparison.model_name(solution),
        "version": __version__,
        "solution": solution,
        "network": solution.network,
        "figures": figures,
        "n_pairs": solution.fitted.layout.n_pairs,
        "left_out": data.n_pairs - solution.fitted.layout.n_pairs,
        "arrow": "–" if data.kind == "undirected" else "→",
        "prior": None if system.prior is None else write(system.prior),
        "forbid": None if system.forbid is None else write(system.forbid),
        "scores": None if solution.log_likelihood is None else comparison.scores(solution),
        "tested": tested,
        "over_dispersed": tested is not None and (tested.over_dispersion or 0) > significance.OVER_DISPERSED,
        "with_empty_pairs": absent,
        **(
            _expected_flows(solution)
            if tested is None or edges is None
            else _surprises(solution, tested.table, edges, alpha)
        ),
        "charts": _charts(solution, edges, measured),
        "measured": measured,
        "structure": _single_figures(measured),
        "constraints": _constraints(solution),
        "notes": [*multipliers.cautions(solution.fitted, solution.estimates), *figures["notes"]],
        "sections": Theory(system, data.kind, solution.ensemble, data.self_loops).sections(),
        "verified": verified,
    }


def _draws(solution: Solution) -> int:
    """As many as take a few seconds: a draw costs its edges, and may cost a sweep."""
    fitted = solution.fitted
    work = min(fitted.events, fitted.layout.n_pairs) + fitted.grid.n_cells / 50
    return int(np.clip(500_000 / max(work, 1), 2, 10)) * 10


def _picture(draw: Callable[[Axes], Any], width: float = 4.9, height: float = 3.7) -> str:
    """An SVG as a data address. Inside an <img>, nothing in it can act on the page."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure, svg = Figure((width, height), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(svg, format="svg", dpi=200, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _surprises(solution: Solution, table: pd.DataFrame, edges: pd.DataFrame, alpha: float) -> Fields:
    def listed(tail: str) -> list[Fields]:
        rows = table[table[tail] <= math.log10(alpha)]
        return rows.nsmallest(LISTED_PAIRS, tail).rename(columns={tail: "log10_p"}).to_dict("records")

    places = maps.Places.of(solution.data)
    return {
        "above": listed("log10_p_above"),
        "below": listed("log10_p_below"),
        "backbone_share": edges["observed"][edges["significant"]].sum() / max(edges["observed"].sum(), 1),
        "map": places and _picture(lambda ax: maps.backbone(ax, places, edges, MAPPED_PAIRS), 10, 6.2),
        "matrix": None if places else _matrix(solution, edges),
    }


def _expected_flows(solution: Solution) -> Fields:
    places, largest = maps.Places.of(solution.data), maps.largest_flows(solution, MAPPED_PAIRS)
    return {
        "largest": largest.head(LISTED_PAIRS).to_dict("records"),
        "map": places and _picture(lambda ax: maps.flows(ax, places, largest), 10, 6.2),
        "matrix": None if places else _matrix(solution, None),
    }


def _matrix(solution: Solution, edges: pd.DataFrame | None) -> str:
    data = solution.data
    longest = max(len(charts.label(name)) for name in data.ids[data.destinations])
    height = max(1 + 0.145 * min(len(data.origins), MATRIX_NODES), 4) + 0.06 * longest
    return _picture(lambda ax: maps.matrix(ax, solution, edges, MATRIX_NODES), 10, height)


def _charts(solution: Solution, edges: pd.DataFrame | None, measured: structure.Structure) -> list[Fields]:
    found = []

    def add(heading: str, text: str, draw: Callable[..., Any], *arguments: Any) -> None:
        found.append({"heading": heading, "text": text, "image": _picture(lambda ax: draw(ax, *arguments))})

    if edges is not None:
        text = "Where the model is right on average, the black line follows the blue."
        add("Observed against expected", text, charts.observed_expected, solution, edges)
    text = "How many edges carry few events, and how many carry a lot."
    add("Counts", text, charts.count_distribution, measured["count_distribution"])
    if "cost_distribution" in measured:
        data = solution.data
        on_globe = "distance" not in data.pair_data and {"lon", "lat"} <= set(data.node_data)
        text = f"How far the events go{', in kilometres' * on_globe}."
        add("Distances", text, charts.cost_distribution, measured["cost_distribution"])
    for name, text in NODE_STATISTICS.items():
        frames = {part: measured[part] for part in (name, f"out_{name}", f"in_{name}") if part in measured}
        # What the model fixes lies on the diagonal, and tells nothing.
        if len(found) < 4 and any((frame["z"].abs() > 1e-3).any() for frame in frames.values()):
            add(f"{name.replace('_', ' ').capitalize()} of each node", text, charts.statistic, frames)
    return found


def _single_figures(measured: structure.Structure) -> list[Fields]:
    return [
        {"name": name.replace("_", " ").capitalize(), **frame.iloc[0].to_dict()}
        for name, frame in measured.items()
        if list(frame.index) == [""]
    ]


def _constraints(solution: Solution) -> list[Fields]:
    """A row for each family, or for each of its groups if they are few."""
    errors = comparison.standard_errors(solution)
    robust = comparison.standard_errors(solution, robust=True) if solution.log_likelihood is not None else {}
    per_node = {block.family.name for block in solution.fitted.layout.blocks if block.family.per_node}
    rows = []
    for name, family in multipliers.table(solution.fitted, solution.estimates).groupby("constraint", sort=False):
        if name in per_node or len(family) > LISTED_GROUPS:
            finite = family["multiplier"][np.isfinite(family["multiplier"]) & (family["status"] != "no effect")]
            counts = family["status"].replace(STATUSES).value_counts()
            status = [word if n == len(family) else f"{n:,} {word}" for word, n in counts.items() if word]
            multiplier = f"{number(finite.min())} to {number(finite.max())}" if len(finite) else ""
            found = [{"group": "", "target": f"{len(family):,} values", "multiplier": multiplier}]
            found[0] |= {"status": ", ".join(status), "residual": family["residual"].max()}
        else:
            found = [
                row | {"target": number(row["target"], 6), "multiplier": number(row["multiplier"], 5)}
                for row in family.replace({"status": STATUSES}).to_dict("records")
            ]
        rows += [row | {"name": name, "error": errors.get(name), "robust": robust.get(name)} for row in found]
    return rows


def number(value: float | None, digits: int = 3) -> str:
    """To about so many digits, with every digit before the point and a true minus sign."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "+∞" if value > 0 else "−∞"
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-4:
        return f"{value:.{min(digits, 5) - 1}e}".replace("-", "−").replace("e−0", "e−")
    needed = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    places = next((n for n in range(needed) if value == round(value, n)), needed)  # 35.5 is not padded
    return f"{value + 0.0:,.{places}f}".replace("-", "−")


def p_value(log10_p: float) -> str:
    """From its logarithm, since the smallest are far below any float."""
    if log10_p > -3 or math.isinf(log10_p):
        return number(10**log10_p, 2)
    return Markup("10<sup>{}</sup>").format(number(round(log10_p, 1 if log10_p > -10 else 0), 2))

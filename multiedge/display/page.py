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
from multiedge.analysis import calibration, comparison, significance, structure, verification
from multiedge.analysis.estimates import ErrorChoice, estimate_table
from multiedge.display import charts, maps, summary
from multiedge.display.digits import good_digits, shown
from multiedge.display.report_choices import Choices
from multiedge.display.theory import Theory
from multiedge.fitting import multipliers
from multiedge.fitting.errors import errors
from multiedge.fitting.solution import Solution
from multiedge_derive.language.parser import write
from multiedge_numeric.progress import doing

LISTED_PAIRS = 12
MAPPED_PAIRS = 300
MATRIX_NODES = 50
MOST_CHARTS = 4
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
HEADINGS = {
    "nodf": "NODF",
    "weighted_nodf": "Weighted NODF",
    "specialisation": "Specialisation (H2′)",
    "c_score": "C-score",
}
FIXED_Z = 1e-3  # a statistic whose z-scores are all below this is one that the model fixes

# The draws behind the bands should take a few seconds. Their work is counted in edges.
WORK_FOR_DRAWS = 5_000_000
CELLS_PER_EDGE = 50  # sweeping so many cells counts as drawing one edge
FEWEST_DRAWS = 20
MOST_DRAWS = 100

# Sizes, in inches.
CHART_SIZE = (4.9, 3.7)
PAGE_WIDTH = 10
MAP_SIZE = (PAGE_WIDTH, 6.2)
MATRIX_ROW_HEIGHT = 0.145
MATRIX_LEAST_HEIGHT = 4
LETTER_LENGTH = 0.06  # of the upright labels under the matrix

PLAIN_FROM, PLAIN_BELOW = 1e-4, 1e15  # numbers of other sizes are written with an exponent
MOST_MANTISSA_DIGITS = 5

Fields = dict[str, Any]  # variables of the template


def contents(solution: Solution, choices: Choices) -> Fields:
    """Run every analysis that the page shows."""
    data, system = solution.data, solution.system
    with_empty_pairs = data.n_pairs <= EMPTY_PAIRS_UP_TO
    title, alpha, correction, spread, draws, seed = choices
    tested = by_law = None
    if data.observed:
        tested, by_law = significance.leading_tests(
            solution, alpha=alpha, correction=correction, absent=with_empty_pairs, spread=spread
        )
    verified = verification.verify(solution, seed=seed)
    measured = structure.test_structure(solution, n=_draws(solution) if draws is None else draws, seed=seed)
    figures = summary.figures(solution)
    if tested is None:
        edges = None
        pairs = _expected_flows(solution)
    else:
        edges = tested.table[tested.table["observed"] > 0]
        pairs = _surprises(solution, tested.table, edges, alpha)
    n_pairs = solution.fitted.layout.n_pairs
    return {
        "title": title or comparison.model_name(solution),
        "version": __version__,
        "solution": solution,
        "network": solution.network,
        "figures": figures,
        "n_pairs": n_pairs,
        "left_out": data.n_pairs - n_pairs,
        "arrow": "–" if data.kind == "undirected" else "→",
        "prior": None if system.prior is None else write(system.prior),
        "forbid": None if system.forbid is None else write(system.forbid),
        "scores": None if solution.log_likelihood is None else comparison.scores(solution),
        "tested": tested,
        **(_calibration(solution, tested, by_law) if tested and by_law else {}),
        "with_empty_pairs": with_empty_pairs,
        **pairs,
        "charts": _charts(solution, edges, measured),
        "measured": measured,
        "structure": _single_figures(measured),
        "constraints": _constraints(solution),
        "notes": [*multipliers.cautions(solution.fitted, solution.estimates), *figures["notes"]],
        "sections": Theory(system, data.kind, solution.ensemble, data.self_loops).sections(),
        "verified": verified,
    }


def _draws(solution: Solution) -> int:
    """A whole number of tens. A draw costs its edges, and may cost a sweep."""
    fitted = solution.fitted
    work = min(fitted.events, fitted.layout.n_pairs) + fitted.grid.n_cells / CELLS_PER_EDGE
    affordable = int(WORK_FOR_DRAWS / max(work, 1))
    return min(max(affordable - affordable % 10, FEWEST_DRAWS), MOST_DRAWS)


def _picture(draw: Callable[[Axes], Any], size: tuple[float, float] = CHART_SIZE) -> str:
    """An SVG as a data address. Inside an <img>, nothing in it can act on the page."""
    doing("Drawing the charts")
    svg = io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg, format="svg", dpi=200, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _surprises(solution: Solution, table: pd.DataFrame, edges: pd.DataFrame, alpha: float) -> Fields:
    """The most surprising pairs in each tail, and the backbone on a map or else in the matrix."""

    def listed(tail: str) -> list[Fields]:
        rows = table[table[tail] <= math.log10(alpha)]
        return rows.nsmallest(LISTED_PAIRS, tail).rename(columns={tail: "log10_p"}).to_dict("records")

    places = maps.Places.of(solution.data)
    counts = edges["observed"]
    return {
        "above": listed("log10_p_above"),
        "below": listed("log10_p_below"),
        "backbone_share": counts[edges["significant"]].sum() / max(counts.sum(), 1),
        "map": _picture(lambda ax: maps.backbone(ax, places, edges, MAPPED_PAIRS), MAP_SIZE) if places else None,
        "matrix": None if places else _matrix(solution, edges),
    }


def _calibration(solution: Solution, tested: significance.Significance, by_law: significance.Significance) -> Fields:
    """How far the p-values can be trusted."""
    spread = tested.fitted_spread
    tables = {test.spread: test.calibration for test in (by_law, tested)}
    return {
        "by_law": by_law,
        "law_rejected": significance.is_rejected(by_law),
        "spread": spread and significance.spread_in_words(solution, spread),
        "verdict": calibration.in_words(tested.calibration).replace("<=", "≤"),
        "calibration": None if tested.calibrated is None else _picture(lambda ax: charts.calibration(ax, tables)),
    }


def _expected_flows(solution: Solution) -> Fields:
    """What stands in for `_surprises` when no network was observed."""
    places = maps.Places.of(solution.data)
    largest = maps.largest_flows(solution, MAPPED_PAIRS)
    return {
        "largest": largest.head(LISTED_PAIRS).to_dict("records"),
        "map": _picture(lambda ax: maps.flows(ax, places, largest), MAP_SIZE) if places else None,
        "matrix": None if places else _matrix(solution, None),
    }


def _matrix(solution: Solution, edges: pd.DataFrame | None) -> str:
    data = solution.data
    rows = min(len(data.origins), MATRIX_NODES)
    longest_label = max(len(charts.label(name)) for name in data.ids[data.destinations])
    height = max(1 + MATRIX_ROW_HEIGHT * rows, MATRIX_LEAST_HEIGHT) + LETTER_LENGTH * longest_label
    return _picture(lambda ax: maps.matrix(ax, solution, edges, MATRIX_NODES), (PAGE_WIDTH, height))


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
        text = "How far the events go, in kilometres." if on_globe else "How far the events go."
        add("Distances", text, charts.cost_distribution, measured["cost_distribution"])
    for name, text in NODE_STATISTICS.items():
        frames = {part: measured[part] for part in (name, f"out_{name}", f"in_{name}") if part in measured}
        # What the model fixes lies on the diagonal, and tells nothing.
        telling = any((frame["z"].abs() > FIXED_Z).any() for frame in frames.values())
        if telling and len(found) < MOST_CHARTS:
            add(f"{_heading(name)} of each node", text, charts.statistic, frames)
    return found


def _heading(name: str) -> str:
    return HEADINGS.get(name, name.replace("_", " ").capitalize())


def _single_figures(measured: structure.Structure) -> list[Fields]:
    """The statistics that are one number."""
    singles = {name: frame for name, frame in measured.items() if list(frame.index) == [""]}
    return [{"name": _heading(name), **frame.iloc[0].to_dict()} for name, frame in singles.items()]


def _constraints(solution: Solution) -> list[Fields]:
    """A row for each family, or for each of its groups if they are few."""
    spread = estimate_table(solution, ErrorChoice("classical")).errors
    robust = estimate_table(solution, ErrorChoice("robust")).errors if solution.log_likelihood is not None else {}
    per_node = {block.family.name for block in solution.fitted.layout.blocks if block.family.per_node}
    table = multipliers.table(solution.fitted, solution.estimates)
    off = errors(solution)
    blocks = solution.fitted.layout.blocks
    places = np.concatenate([block.start + multipliers.real_groups(block, solution.estimates) for block in blocks])
    table["multiplier_error"] = off.multipliers[places]
    table["target_error"] = np.where(solution.fitted.targets.free, 0.0, off.expected)[places]
    rows = []
    for name, family in table.groupby("constraint", sort=False):
        in_one_row = name in per_node or len(family) > summary.LISTED_GROUPS
        own = [_family_row(family)] if in_one_row else _group_rows(family)
        rows += [row | {"name": name, "error": spread.get(name), "robust": robust.get(name)} for row in own]
    return rows


def _family_row(family: pd.DataFrame) -> Fields:
    values = family["multiplier"]
    finite = values[np.isfinite(values) & (family["status"] != "no effect")]
    ends = [finite.idxmin(), finite.idxmax()] if len(finite) else []
    counts = family["status"].replace(summary.STATUS_WORDS).value_counts()
    statuses = [word if count == len(family) else f"{count:,} {word}" for word, count in counts.items() if word]
    return {
        "group": "",
        "target": f"{len(family):,} values",
        "multiplier": " to ".join(good_number(values[end], family["multiplier_error"][end]) for end in ends),
        "status": ", ".join(statuses),
        "residual": family["residual"].max(),
    }


def _group_rows(family: pd.DataFrame) -> list[Fields]:
    rows = family.replace({"status": summary.STATUS_WORDS}).to_dict("records")
    for row in rows:
        row["target"] = good_number(row["target"], row["target_error"], 6)
        row["multiplier"] = good_number(row["multiplier"], row["multiplier_error"], 5)
    return rows


def good_number(value: float, error: float, digits: int = 3) -> str:
    """As `number`, without the digits that this error spoils."""
    every_digit = max(digits, len(f"{abs(value):.0f}"))
    good = good_digits(value, error, every_digit)
    if good == every_digit:
        return number(value, digits)
    return shown(value, error, every_digit, ",").replace("+-", "±").replace("-", "−")


def number(value: float | None, digits: int = 3) -> str:
    """To about so many digits, with every digit before the point and a true minus sign."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "+∞" if value > 0 else "−∞"
    if value != 0 and not PLAIN_FROM <= abs(value) < PLAIN_BELOW:
        decimals = min(digits, MOST_MANTISSA_DIGITS) - 1
        return f"{value:.{decimals}e}".replace("-", "−").replace("e−0", "e−")
    magnitude = math.floor(math.log10(abs(value) or 1))
    needed = max(digits - 1 - magnitude, 0)
    decimals = next((n for n in range(needed) if value == round(value, n)), needed)  # 35.5 is not padded
    return f"{value + 0.0:,.{decimals}f}".replace("-", "−")  # adding 0.0 turns -0.0 into 0.0


def p_value(log10_p: float) -> str:
    """From its logarithm, since the smallest are far below any float. Below 0.001 it is a power of ten."""
    if log10_p > -3 or math.isinf(log10_p):
        return number(10**log10_p, 2)
    decimals = 1 if log10_p > -10 else 0  # two digits in the exponent
    return Markup("10<sup>{}</sup>").format(number(round(log10_p, decimals), 2))

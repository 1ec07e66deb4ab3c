"""The table of estimates as text and in LaTeX."""

import math
from collections.abc import Sequence

import pandas as pd

from multiedge.analysis.estimates import EstimateTable
from multiedge_derive.typeset.document import latex_text
from multiedge_derive.typeset.markup import printable

ERROR_DIGITS = 4  # of a standard error; its estimate and interval end at the same place
LEAST_P = 0.001
PLAIN_FROM, PLAIN_BELOW = 1e-7, 1e6  # rows with errors of other sizes are written with exponents
MOST_DIGITS = 12


def as_text(table: EstimateTable, level: float = 0.95) -> str:
    """Columns as statsmodels prints them. A row without an error ends in the reason."""
    frame = table.frame(level)
    low, high = _tail_shares(level)
    rows = [["", "Estimate", "Std. error", "z", "P>|z|", f"[{low}", f"{high}]"]]
    rows += [[printable(str(name)), *cells(row)] for name, row in frame.iterrows()]
    widths = [max(len(row[n]) for row in rows if n < len(row)) for n in range(len(rows[0]))]
    reasons = ["", *(f"({status})" if status != "estimate" else "" for status in frame["status"])]
    return "\n".join(_line(row, widths, reason) for row, reason in zip(rows, reasons, strict=True))


def as_latex(table: EstimateTable, level: float = 0.95) -> str:
    """A tabular that needs no package, with the method and any cautions under it."""
    interval = rf"\multicolumn{{2}}{{c}}{{{100 * level:.10g}\% interval}}"
    heading = rf" & Estimate & Std.\ error & $z$ & $p$ & {interval} \\"
    lines = [r"\begin{tabular}{lrrrrrr}", r"\hline", heading, r"\hline"]
    for name, row in table.frame(level).iterrows():
        own = [f"${_latex_number(cell)}$" for cell in cells(row)]
        if row["status"] != "estimate":
            own.append(rf"\multicolumn{{5}}{{l}}{{({row['status']})}}")
        lines.append(" & ".join([f"{{{latex_text(str(name))}}}", *own]) + r" \\")  # braces, or \\ would read on
    lines.append(r"\hline")
    for note in (f"Standard errors: {table.method}.", *table.cautions):
        lines.append(rf"\multicolumn{{7}}{{p{{11cm}}}}{{\footnotesize {latex_text(note)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def cells(row: pd.Series) -> list[str]:
    """Estimate, error, z, p and the interval's ends; or the estimate alone, if it has no error."""
    if row["status"] != "estimate":
        return [f"{row['estimate']:.6g}"]
    estimate, error, low, high = (
        _to_error(row[column], row["standard_error"]) for column in ("estimate", "standard_error", "low", "high")
    )
    p = f"{row['p']:.3f}" if row["p"] >= LEAST_P else f"<{LEAST_P}"
    return [estimate, error, f"{row['z']:.2f}" if abs(row["z"]) < PLAIN_BELOW else f"{row['z']:.2e}", p, low, high]


def _to_error(value: float, error: float) -> str:
    last_place = math.floor(math.log10(error)) - ERROR_DIGITS + 1
    if PLAIN_FROM <= error < PLAIN_BELOW:
        return f"{value:.{max(-last_place, 0)}f}"
    decimals = math.floor(math.log10(max(abs(value), error))) - last_place
    return f"{value:.{min(decimals, MOST_DIGITS)}e}"


def _tail_shares(level: float) -> tuple[str, str]:
    return f"{(1 - level) / 2:.6g}", f"{(1 + level) / 2:.6g}"


def _line(row: Sequence[str], widths: Sequence[int], reason: str) -> str:
    name, *numbers = row
    padded = [cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=False)]
    return "  ".join([name.ljust(widths[0]), *padded, reason]).rstrip()


def _latex_number(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    if exponent:
        return rf"{mantissa} \times 10^{{{int(exponent)}}}"
    return text.replace("inf", r"\infty").replace("<", "{<}")

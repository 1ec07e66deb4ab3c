"""multiedge verify, compare and report: the commands that read saved fits and change nothing."""

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from multiedge.cli import options
from multiedge.cli.terminal import shown_lines
from multiedge.files import check_outputs
from multiedge.progress import in_progress

if TYPE_CHECKING:
    from multiedge.api import Fit

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def verify(
    path: options.SavedFit,
    digits: Annotated[int, typer.Option(help="The precision of the check.")] = 50,
    pairs: Annotated[int, typer.Option(help="About how many distinct pairs to sum in high precision.")] = 8000,
    seed: Annotated[int, typer.Option(help="Chooses the sample, if there are more pairs than that.")] = 0,
    certify: Annotated[
        bool, typer.Option("--certify", help="Also prove, in interval arithmetic, where the exact solution lies.")
    ] = False,
    as_json: Json = False,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Check a saved fit in high precision. Exits with 4 if it fails."""
    with in_progress("Starting"):
        from multiedge.analysis.certification import figures
        from multiedge.api import load

        fit = load(path, threads=threads, memory=memory)
        certificate = fit.certify() if certify else None  # first, so that a refusal comes at once
        found = fit.verify(digits, pairs=pairs, seed=seed)
    if as_json:
        proved = {} if certificate is None else {"certificate": figures(certificate)}
        print(json.dumps(asdict(found) | {"complete": found.complete} | proved, allow_nan=False))
    else:
        print(shown_lines(found if certificate is None else f"{found}\n\n{certificate}"))


def compare(
    paths: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved fits of one network.")],
    as_json: Json = False,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Compare fits by likelihood, AIC, BIC and the common part of commuters, with standard errors."""
    with in_progress("Starting"):
        from multiedge.analysis.comparison import model_name
        from multiedge.api import compare, load, solution_of

        fits = [load(path, threads=threads, memory=memory) for path in paths]
        table = compare(*fits, names=[str(path) for path in paths])
        rows = [
            {"fit": str(path), "model": model_name(solution_of(fit)), **scores, "multipliers": _multipliers(fit)}
            for path, fit, scores in zip(paths, fits, table.to_dict("records"), strict=True)
        ]
    print(json.dumps({"fits": rows}, allow_nan=False) if as_json else _comparison_text(rows))


def _multipliers(fit: "Fit") -> dict[str, dict[str, float | None]]:
    """JSON has no infinity, so a multiplier at a limit is null."""
    robust = fit.standard_errors(robust=True)
    values = fit.multipliers
    return {
        name: {
            "value": values[name] if math.isfinite(values[name]) else None,
            "standard_error": error,
            "robust_standard_error": robust[name],
        }
        for name, error in fit.standard_errors().items()
    }


def _comparison_text(rows: list[dict[str, Any]]) -> str:
    scores = [["Fit", "Model", "Parameters", "Log-likelihood", "AIC", "vs best", "BIC", "vs best", "CPC"]]
    estimates = []
    for row in rows:
        figures = [f"{row[key]:,.1f}" for key in ("log_likelihood", "aic", "delta_aic", "bic", "delta_bic")]
        scores.append([row["fit"], row["model"], f"{row['parameters']:,}", *figures, f"{row['cpc']:.3f}"])
        for name, found in row["multipliers"].items():
            if found["standard_error"] is not None or name != "total":
                estimates.append([row["fit"], name, *_estimate_cells(**found)])
    paragraphs = [_columns(scores)]
    if estimates:
        paragraphs.append(_columns([["Fit", "Multiplier", "Value", "Standard error", "Robust"], *estimates]))
    paragraphs.append("Lower AIC and BIC are better. CPC is the common part of commuters, from 0 to 1.")
    return "\n\n".join(paragraphs)


def _estimate_cells(
    value: float | None, standard_error: float | None, robust_standard_error: float | None
) -> list[str]:
    shown = "infinite" if value is None else f"{value:.6g}"
    if standard_error is None:
        return [shown, "none", "none"]
    return [shown, f"{standard_error:.3g}", f"{robust_standard_error:.3g}"]


def _columns(rows: Sequence[Sequence[str]]) -> str:
    """Two columns of names, set to the left, then columns of numbers, set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(widths[n]) if n < 2 else cell.rjust(widths[n]) for n, cell in enumerate(row)]
        lines.append("  ".join(cells))
    return "\n".join(lines)


def report(
    path: options.SavedFit,
    output: Annotated[str, typer.Option("-o", "--output", metavar="OUT.html", help="The page to write.")],
    title: Annotated[str | None, typer.Option(help="The page's heading. Default: the name of FIT.")] = None,
    alpha: Annotated[float, typer.Option(help="The error rate of the backbone.")] = 0.05,
    correction: Annotated[str, typer.Option(help="benjamini-hochberg, bonferroni or none.")] = "benjamini-hochberg",
    spread: Annotated[
        str | None,
        typer.Option(metavar="law|fitted", help="As in test. Default: fitted if the law is clearly rejected."),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Networks to draw for the bands. Default: 100, fewer for large networks.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the draws.")] = 0,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Write one offline HTML page: the model, its equations and checks, and what is surprising in the network."""
    with in_progress("Starting"):
        from multiedge.api import load

        check_outputs({"-o": output}, [path], "fit")
        fit = load(path, threads=threads, memory=memory)
        fit.report(
            output, title=title or path.stem, alpha=alpha, correction=correction, spread=spread, draws=draws, seed=seed
        )
    print(f"Wrote {output}.", file=sys.stderr)

"""multiedge test, project and structure"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from multiedge.cli import options
from multiedge.cli.options import DrawnEnsemble, Output, SavedFit, Seed
from multiedge.files import check_outputs
from multiedge.progress import in_progress

Alpha = Annotated[float, typer.Option(help="The error rate to hold.")]
Correction = Annotated[str, typer.Option(help="benjamini-hochberg, bonferroni or none.")]
Tail = Annotated[str, typer.Option(help="Look for counts above the expectation, below it, or both.")]
Backbone = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the significant edges as a network.")]


def test(
    fit: SavedFit,
    output: Output = "-",
    alpha: Alpha = 0.05,
    correction: Correction = "benjamini-hochberg",
    tail: Tail = "above",
    spread: Annotated[
        str, typer.Option(metavar="law|fitted", help="How counts vary: as the law says, or as fitted to the counts.")
    ] = "law",
    absent: Annotated[bool, typer.Option("--absent", help="List the empty pairs too.")] = False,
    backbone: Backbone = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Test each pair's count against a saved fit."""
    with in_progress("Starting"):
        from multiedge.api import load

        _check_outputs(fit, output, backbone)
        fitted = load(fit, threads=threads, memory=memory)
        result = fitted.test(alpha=alpha, correction=correction, absent=absent, tail=tail, spread=spread)
        summary = str(result)
    _hand_over(result, summary, output, backbone)


def project(
    fit: SavedFit,
    side: Annotated[str, typer.Option(metavar="source|target", help="The side whose nodes are tested in pairs.")],
    output: Output = "-",
    alpha: Alpha = 0.05,
    correction: Correction = "benjamini-hochberg",
    tail: Tail = "above",
    absent: Annotated[bool, typer.Option("--absent", help="List the pairs that share nothing too.")] = False,
    backbone: Backbone = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Test how many partners each two nodes on one side share against a saved fit."""
    with in_progress("Starting"):
        from multiedge.api import load

        _check_outputs(fit, output, backbone)
        fitted = load(fit, threads=threads, memory=memory)
        result = fitted.project(side, alpha=alpha, correction=correction, absent=absent, tail=tail)
        summary = str(result)
    _hand_over(result, summary, output, backbone)


def _check_outputs(fit: Path, output: str, backbone: Path | None) -> None:
    from multiedge.writers.formats import check_table_path

    check_outputs({"-o": output, "--backbone": backbone}, [fit], "fit")
    check_table_path(output)


def _hand_over(result: Any, summary: str, output: str, backbone: Path | None) -> None:
    if backbone:
        result.backbone().write(backbone)
    result.write(output)
    print(summary, file=sys.stderr)


def structure(
    fit: SavedFit,
    statistics: Annotated[
        list[str] | None,
        typer.Option(
            "-s",
            "--statistic",
            metavar="STATISTIC",
            help="A declaration, or a name such as clustering or reciprocity. Repeat for each. Default: all built in.",
        ),
    ] = None,
    n: Annotated[int, typer.Option("-n", "--draws", min=2, help="Draws, for the statistics that need them.")] = 100,
    seed: Seed = None,
    ensemble: DrawnEnsemble = None,
    sweeps: options.Sweeps = None,
    output: Annotated[
        str | None, typer.Option("-o", "--output", metavar="OUT.csv", help="Write a row for every node, group and bin.")
    ] = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare statistics of the whole network, of its nodes or of groups with a saved fit."""
    with in_progress("Starting"):
        from multiedge.api import load
        from multiedge.writers.formats import check_table_path
        from multiedge_numeric.parallel.cluster import connected

        check_outputs({"-o": output or None}, [fit], "fit")
        if output:
            check_table_path(output)
        fitted = load(fit, threads=threads)
        with connected(scheduler) as client:
            result = fitted.test_structure(
                statistics or None, n=n, seed=seed, ensemble=ensemble, sweeps=sweeps, threads=threads, client=client
            )
    if output:
        result.write(output)
    print(result, file=sys.stderr if output == "-" else sys.stdout)

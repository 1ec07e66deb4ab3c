"""multiedge test, and multiedge structure"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from multiedge.cli import options
from multiedge.cli.options import DrawnEnsemble, Output, SavedFit, Seed
from multiedge.files import check_outputs


def test(
    fit: SavedFit,
    output: Output = "-",
    alpha: Annotated[float, typer.Option(help="The error rate to hold.")] = 0.05,
    correction: Annotated[str, typer.Option(help="benjamini-hochberg, bonferroni or none.")] = "benjamini-hochberg",
    tail: Annotated[str, typer.Option(help="Look for counts above the expectation, below it, or both.")] = "above",
    spread: Annotated[
        str,
        typer.Option(
            help="How counts vary about their means: as the law says, or fitted to the counts.", metavar="law|fitted"
        ),
    ] = "law",
    absent: Annotated[bool, typer.Option("--absent", help="List the empty pairs too.")] = False,
    backbone: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the significant edges as a network.")
    ] = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
) -> None:
    """Test each pair's count against a saved fit."""
    from multiedge.api import load
    from multiedge.writers.formats import check_table_path

    check_outputs({"-o": output, "--backbone": backbone}, [fit], "fit")
    check_table_path(output)
    result = load(fit, threads=threads, memory=memory).test(
        alpha=alpha, correction=correction, absent=absent, tail=tail, spread=spread
    )
    if backbone:
        result.backbone().write(backbone)
    result.write(output)
    print(result, file=sys.stderr)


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
    output: Annotated[
        str | None, typer.Option("-o", "--output", metavar="OUT.csv", help="Write a row for every node, group and bin.")
    ] = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare statistics of the whole network, of its nodes or of groups with a saved fit."""
    from multiedge.api import load
    from multiedge.writers.formats import check_table_path
    from multiedge_numeric.parallel.cluster import connected

    check_outputs({"-o": output or None}, [fit], "fit")
    if output:
        check_table_path(output)
    fitted = load(fit, threads=threads)
    with connected(scheduler) as client:
        result = fitted.test_structure(
            statistics or None, n=n, seed=seed, ensemble=ensemble, threads=threads, client=client
        )
    if output:
        result.write(output)
    print(result, file=sys.stderr if output == "-" else sys.stdout)

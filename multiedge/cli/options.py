"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from multiedge_derive.errors import InputError

# Panels of the help.
MODEL = "Model"
RESOURCES = "Resources"

Constraints = Annotated[
    list[str] | None,
    typer.Option(
        "-c",
        "--constraint",
        metavar="DECLARATION",
        rich_help_panel=MODEL,
        help="NAME = EXPRESSION \\[per GROUP], or one of total, edges, cost, strength, degree, out_strength, "
        "in_strength, out_degree, in_degree. Repeat for each constraint.",
    ),
]
LawOption = Annotated[
    str,
    typer.Option(
        "--law",
        rich_help_panel=MODEL,
        help="multi-edge, weighted, weighted:M, layers:M, binary, or your own as NAME = BASE \\[on LOW..HIGH].",
    ),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--parameter",
        metavar="NAME[=START]",
        rich_help_panel=MODEL,
        help="A name in the law or the declarations that is a number to estimate, and not data. Repeat for each.",
    ),
]
EnsembleOption = Annotated[str, typer.Option("--ensemble", rich_help_panel=MODEL, help="grand-canonical or canonical.")]
Prior = Annotated[
    str | None,
    typer.Option("--prior", metavar="EXPRESSION", rich_help_panel=MODEL, help="A weight on each pair's rate."),
]
Forbid = Annotated[
    str | None,
    typer.Option(
        "--forbid", metavar="CONDITION", rich_help_panel=MODEL, help="Leave out pairs, as in 'distance > 300'."
    ),
]
Threads = Annotated[
    int | None, typer.Option("--threads", min=1, rich_help_panel=RESOURCES, help="Threads to use. Default: all cores.")
]
Memory = Annotated[
    str | None,
    typer.Option("--memory", metavar="SIZE", rich_help_panel=RESOURCES, help="A budget such as 500MB. Default: 3GB."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", rich_help_panel=RESOURCES, help="Run on this Dask scheduler."),
]
SavedFit = Annotated[Path, typer.Argument(metavar="FIT", help="A file written by fit --save.")]
Output = Annotated[
    str, typer.Option("-o", "--output", metavar="OUT.csv", help="Where to write the table; - is standard output.")
]
Sweeps = Annotated[int | None, typer.Option(min=1, help="The length of each Markov chain. Default: from a trial run.")]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="Repeats the draws. Default: a new one, reported.")]
DrawnEnsemble = Annotated[
    str | None, typer.Option("--ensemble", help="grand-canonical, canonical or microcanonical. Default: the fit's.")
]


def parameter_starts(settings: list[str] | None) -> dict[str, float | None]:
    """Settings NAME or NAME=START of --parameter, as `Model` takes them."""
    starts: dict[str, float | None] = {}
    for setting in settings or ():
        name, has_start, text = (part.strip() for part in setting.partition("="))
        if name in starts:
            raise InputError(f"--parameter names {name} twice. Give it once.")
        try:
            starts[name] = float(text) if has_start else None
        except ValueError:
            raise InputError(f"Cannot read --parameter {setting!r}. Write NAME or NAME=START, as in p=1.") from None
    return starts


def named_values(settings: list[str] | None, flag: str) -> dict[str, Any]:
    """Settings NAME=X or NAME=X,Y,... as numbers or lists by name."""
    values: dict[str, Any] = {}
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            numbers = [float(number) for number in text.split(",")]
        except ValueError:
            raise InputError(f"Cannot read {flag} {setting!r}. Write NAME=NUMBER, as in cost=12.5.") from None
        if name in values:
            raise InputError(f"{flag} names {name} twice. Give it once.")
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values

"""The options that ask for standard errors."""

from typing import Annotated

import typer

PANEL = "Standard errors"

Errors = Annotated[
    str | None,
    typer.Option(
        "--errors",
        metavar="classical|robust",
        rich_help_panel=PANEL,
        help="Give estimates with these standard errors. robust is HC0, the default for real-valued flows.",
    ),
]
Cluster = Annotated[
    list[str] | None,
    typer.Option(
        "--cluster",
        metavar="GROUP",
        rich_help_panel=PANEL,
        help="Cluster the errors by a group, written as after per. Twice gives two-way clustering.",
    ),
]
EstimatesFile = Annotated[
    str | None,
    typer.Option(
        "--estimates",
        metavar="OUT.csv|OUT.tex",
        rich_help_panel=PANEL,
        help="Write the table of estimates, with errors, p-values and intervals.",
    ),
]

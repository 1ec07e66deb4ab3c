"""What a user may choose about the report."""

from typing import NamedTuple

from multiedge.analysis.estimates import ErrorChoice


class Choices(NamedTuple):
    """The keywords of `Fit.report`."""

    title: str | None
    alpha: float
    correction: str
    spread: str | None
    draws: int | None
    seed: int
    errors: ErrorChoice

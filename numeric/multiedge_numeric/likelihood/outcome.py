"""What became of a model's parameters in one fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from multiedge_derive.system import System

STATUSES = ("estimate", "held", "limit", "undetermined")


@dataclass(frozen=True, eq=False)
class FittedParameters:
    """Plain data, by name and in the order of `system.parameters`. The fit itself is of `system.at(values)`.

    A parameter with the status "limit" runs to an end of its range. Its value is then a finite one, beyond which the
    likelihood has next to nothing to gain. An "undetermined" one does not change the likelihood.
    """

    system: System  # as declared, with its symbols
    values: Mapping[str, float]
    statuses: Mapping[str, str]  # each one of STATUSES
    limits: Mapping[str, float] = field(default_factory=dict)  # where those at a limit run to, which may be infinite
    notes: tuple[str, ...] = ()  # for the user, on what was searched and on any limit

    @property
    def estimated(self) -> list[str]:
        """Those at a maximum of the likelihood, which have standard errors."""
        return [name for name, status in self.statuses.items() if status == "estimate"]

    @property
    def n_fitted(self) -> int:
        """How many count in AIC. One that ran to a limit was free to do so, and counts."""
        return sum(status in ("estimate", "limit") for status in self.statuses.values())

    @property
    def reported(self) -> dict[str, float]:
        """The values that users see: the limit, where there is one."""
        return {**self.values, **self.limits}

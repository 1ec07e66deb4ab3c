"""Which standard errors a user asks for, and whether a fit can have them."""

from dataclasses import dataclass
from typing import Any

from multiedge.fitting.solution import Solution
from multiedge_derive.errors import DeclarationError, InputError
from multiedge_derive.language.declarations import Constraint, Key
from multiedge_numeric.data import Data
from multiedge_numeric.inference.variances.clusters import SUBJECT, Clustering

KINDS = ("classical", "robust")


@dataclass(frozen=True)
class ErrorChoice:
    """Which standard errors were asked for. With no `kind`, none were."""

    kind: str | None = None
    clusters: tuple[tuple[Key, ...], ...] = ()

    @classmethod
    def of(cls, errors: str | None, cluster: Any) -> "ErrorChoice":
        """From the keywords of `Model.fit`."""
        if errors is not None and not (isinstance(errors, str) and errors in KINDS):
            raise InputError(f"errors is {errors!r}. Give classical or robust; for clustered errors, give a cluster.")
        if cluster is None:
            return cls(errors)
        groups = [_keys(group) for group in (cluster if isinstance(cluster, list | tuple) else [cluster])]
        if len(groups) > 2:
            raise InputError(f"Errors can be clustered in one way or two, not {len(groups)}.")
        if len(groups) == 2 and set(groups[0]) == set(groups[1]):
            raise InputError(f"The cluster {written(groups[0])} is given twice. Give it once, or give two groups.")
        if groups and errors == "classical":
            raise InputError("Clustered errors are robust ones, not classical. Leave out errors or the cluster.")
        return cls("robust" if groups else errors, tuple(groups))

    def check(self, data: Data) -> None:
        """Refuse, before any fit, a cluster that the network does not have."""
        if self.clusters:
            Clustering(self.clusters, data)

    def is_shown(self, solution: Solution) -> bool:
        """Whether the summary has errors: if asked, and unasked for real-valued flows and estimated parameters."""
        has_parameters = solution.parameters is not None and bool(solution.parameters.estimated)
        unasked = solution.fitted.targets.observed and (solution.data.real_valued or has_parameters)
        return self.kind is not None or unasked


def _keys(group: Any) -> tuple[Key, ...]:
    try:
        keys = Constraint("cluster", "t", per=group).per
    except DeclarationError as error:
        raise DeclarationError(str(error).replace("Constraint 'cluster'", SUBJECT)) from None
    if not keys:
        raise InputError("The cluster is empty. Name a group, such as source.")
    return keys


def written(keys: tuple[Key, ...]) -> str:
    return str(keys[0]) if len(keys) == 1 else f"({', '.join(map(str, keys))})"


def kind_of_errors(solution: Solution, choice: ErrorChoice) -> str:
    """Classical or robust. Refuses errors that this fit cannot have."""
    real_valued = solution.data.real_valued
    kind = choice.kind or ("robust" if real_valued else "classical")
    if not solution.fitted.targets.observed:
        if real_valued:
            raise InputError("Standard errors of real-valued flows need a fit to the flows, not to given targets.")
        if kind == "robust":
            raise InputError(
                "Robust errors need a fit to an observed network, not to given targets. Ask for classical ones."
            )
    return kind

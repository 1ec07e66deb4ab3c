"""What can be asked of flows that are amounts, and count no events."""

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import t
from multiedge_derive.system import System
from multiedge_numeric.data import Data

REASON = "these flows are real-valued (--fractional keep)"


def require_counts(data: Data, what: str) -> None:
    """Refuse `what`, the subject of a sentence such as "A test of pairs", if the flows are real-valued."""
    if data.real_valued:
        raise InputError(
            f"{what} needs whole counts of events, and {REASON}: only their means are modelled. "
            "If they do count events, read them without that option."
        )


def check_real_flows(system: System, ensemble: str, data: Data) -> None:
    """Refuse a model whose fit would depend on the unit of the flows."""
    if not data.real_valued:
        return
    for constraint in system.constraints:
        if any(term.statistic != t for term in constraint.terms):
            raise InputError(
                f"Constraint {constraint.name!r} is not linear in t, so it needs whole counts of events, and {REASON}. "
                "An amount has no chance of being 0 or of passing a threshold. Drop the constraint, or fit counts."
            )
    if not system.pair.factorises:
        raise InputError(
            f"The law {system.law.name!r} needs whole counts of events, and {REASON}: under it the fit would "
            "depend on their unit. Use the multi-edge law, or fit counts."
        )
    if ensemble == "canonical":
        raise InputError(
            f"The canonical ensemble deals out a whole number of events, and {REASON}. "
            "Use the grand-canonical ensemble, which has the same means."
        )

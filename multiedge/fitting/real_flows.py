"""What cannot be asked of flows that are amounts, and count no events."""

from multiedge_derive.errors import InputError
from multiedge_numeric.data import Data


def require_counts(data: Data, what: str) -> None:
    """Refuse `what`, the subject of a sentence such as "A test of pairs", if the flows are real-valued."""
    if data.real_valued:
        raise InputError(
            f"{what} needs whole counts of events, and these flows are real-valued (--fractional keep): only "
            "their means are modelled. If they do count events, read them without that option."
        )

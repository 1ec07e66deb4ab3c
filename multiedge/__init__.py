"""Maximum-entropy ensembles of networks whose edges count events."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from derive.declarations import Constraint
    from derive.errors import (
        ConvergenceError,
        DeclarationError,
        InfeasibleError,
        InputError,
        MultiedgeError,
        MultiedgeWarning,
        VerificationError,
    )
    from derive.laws import Law
    from derive.symbols import indicator, occupied, t
    from multiedge.comparison import compare
    from multiedge.fit import Fit
    from multiedge.model import Model
    from multiedge.network import Network
    from multiedge.readers import read
    from multiedge.storage import load
    from numeric.lambert import truncated_poisson_rate

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "ConvergenceError",
    "DeclarationError",
    "Fit",
    "InfeasibleError",
    "InputError",
    "Law",
    "Model",
    "MultiedgeError",
    "MultiedgeWarning",
    "Network",
    "VerificationError",
    "compare",
    "indicator",
    "load",
    "occupied",
    "read",
    "t",
    "truncated_poisson_rate",
]

# Names load on first use, so that `multiedge --help` imports neither sympy, scipy nor pandas.
_HOMES = {
    "Constraint": "derive.declarations",
    "Fit": "multiedge.fit",
    "Law": "derive.laws",
    "Model": "multiedge.model",
    "Network": "multiedge.network",
    "compare": "multiedge.comparison",
    "indicator": "derive.symbols",
    "load": "multiedge.storage",
    "occupied": "derive.symbols",
    "read": "multiedge.readers",
    "t": "derive.symbols",
    "truncated_poisson_rate": "numeric.lambert",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'multiedge' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "derive.errors")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

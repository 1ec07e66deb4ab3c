"""Maximum-entropy ensembles of networks whose edges count events."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from multiedge._version import __version__ as __version__

if TYPE_CHECKING:
    from multiedge.api import Fit, Model, compare, load
    from multiedge.network import Network
    from multiedge.readers import read
    from multiedge_derive.errors import (
        ConvergenceError,
        DeclarationError,
        InfeasibleError,
        InputError,
        MultiedgeError,
        MultiedgeWarning,
        VerificationError,
    )
    from multiedge_derive.language.declarations import Constraint
    from multiedge_derive.language.symbols import indicator, occupied, t
    from multiedge_derive.laws.law import Law
    from multiedge_numeric.kernels.lambert import truncated_poisson_rate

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
    "Constraint": "multiedge_derive.language.declarations",
    "Fit": "multiedge.api",
    "Law": "multiedge_derive.laws.law",
    "Model": "multiedge.api",
    "Network": "multiedge.network",
    "compare": "multiedge.api",
    "indicator": "multiedge_derive.language.symbols",
    "load": "multiedge.api",
    "occupied": "multiedge_derive.language.symbols",
    "read": "multiedge.readers",
    "t": "multiedge_derive.language.symbols",
    "truncated_poisson_rate": "multiedge_numeric.kernels.lambert",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'multiedge' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "multiedge_derive.errors")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

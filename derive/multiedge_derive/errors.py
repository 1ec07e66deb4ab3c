"""The errors that users see. Each carries the exit status of the command line."""

import difflib
from collections.abc import Iterable
from typing import Any


class MultiedgeError(Exception):
    """Base of every error that multiedge raises on purpose."""

    exit_status = 2


class InputError(MultiedgeError, ValueError):
    """A file, table, option or attribute cannot be used."""


class DeclarationError(InputError):
    """A constraint or law cannot be read, or cannot be summed."""


class InfeasibleError(MultiedgeError, ValueError):
    """No ensemble has these targets."""

    exit_status = 3


class ConvergenceError(MultiedgeError, RuntimeError):
    """The solver stopped short. Carries the worst constraint, its residual and the last multipliers."""

    exit_status = 4

    def __init__(self, message: str, constraint: str = "", residual: float = 0.0, iterate: Any = None) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.residual = residual
        self.iterate = iterate


class VerificationError(MultiedgeError, RuntimeError):
    """High-precision arithmetic disagrees with a fit."""

    exit_status = 4


class MultiedgeWarning(UserWarning):
    """A result stands, but may not mean what it seems to."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a typo, or else lists the known names."""
    names = sorted(set(known))
    if close := difflib.get_close_matches(name, names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Known names: {listed(names, 12)}." if names else ""


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more

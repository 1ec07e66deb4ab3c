"""The limits on size, and the small checks that readers and writers share."""

from importlib import import_module
from typing import Any

from multiedge_derive.errors import InputError

MAX_BYTES = 2**31  # of a file that is parsed in memory, after decompression
MAX_CELLS = 400_000_000  # of a dense matrix
MAX_NODES = 20_000_000  # that a file's header may announce
MAX_EVENTS = 2**53  # floats count exactly below this
MAX_AMOUNT = 1e150  # of a real-valued flow, so that its square is a float too


def check_nodes(name: str, size: int) -> None:
    """Refuse a header before anything of its size is allocated."""
    if size > MAX_NODES:
        raise InputError(f"{name} announces {size:,} nodes, and the limit is {MAX_NODES:,}. Check its header.")


def check_cells(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a matrix that is too large to hold in full."""
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"{name} has {shape[0]:,} by {shape[1]:,} cells, and the limit for a dense matrix is {MAX_CELLS:,}. "
            "Use an edge list or a sparse matrix."
        )


def require(module: str, extra: str, purpose: str) -> Any:
    """An optional library, or an error that names the extra which brings it."""
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {library}. Install multiedge[{extra}]: in its folder, pip install '.[{extra}]'"
        ) from None


def counted(number: float, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,.15g} {noun}{'' if number == 1 else 's'}"

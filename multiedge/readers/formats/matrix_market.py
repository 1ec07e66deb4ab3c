"""Matrix Market files, through scipy. Their nodes are numbered from 1."""

import inspect
import io
import re
from typing import Any

import numpy as np

from multiedge.guards import check_cells, counted
from multiedge.readers.detect.matrix import array_matrix, sparse_flows
from multiedge.readers.formats.entries import COMMENTS, count_repeats, lines_of
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw.parts import Flows, Matrix
from multiedge_derive.errors import InputError

SIGNATURE = re.compile(r"(?im)^[ \t]*%%?MatrixMarket")


def read_matrix_market(file: Opened, text: str) -> Flows | Matrix:
    from scipy.io import mminfo
    from scipy.sparse import coo_array

    data = _plain(file, text)
    n_rows, n_columns, n_entries, form, field, symmetry = mminfo(io.BytesIO(data))
    if form == "array":
        check_cells(file.name, (n_rows, n_columns))
    elif n_entries > len(data):
        raise InputError(
            f"{file.name} announces {n_entries:,} entries but is too short to hold them. Check that it is whole."
        )
    _check_widths(file, text, data, form, field)
    stored = _parse(data)
    if form == "array" and (symmetry != "symmetric" or file.role == "pairs"):
        matrix = array_matrix(stored, file.name, first=1)
        matrix.notes.extend(file.notes)
        return matrix
    flows = sparse_flows(coo_array(stored), file.name, first=1)
    if symmetry == "symmetric":
        flows.kind = "undirected"
    if file.role == "pairs":
        flows.notes.clear()
    elif repeats := count_repeats(flows.pairs):
        flows.notes.append(f"Summed {counted(repeats, 'repeated cell')}.")
    flows.notes.extend(file.notes)
    return flows


def _plain(file: Opened, text: str) -> bytes:
    """The banner and the numbers alone, which every version of scipy reads."""
    banner = SIGNATURE.search(text)
    assert banner is not None
    kinds, _, rest = text[banner.end() :].partition("\n")
    if text[: banner.start()].strip():
        file.notes.append(f"Took what stands before %%MatrixMarket in {file.name} for a title.")
    # As 'integer', a count of 2.5 would be cut to 2 without a word.
    kinds = kinds.lower().replace("integer", "real")
    numbers = re.sub(r"\n[ \t]*[%#].*", "", "\n" + rest)
    return f"%%MatrixMarket{kinds}\n{numbers.strip()}\n".encode()


def _check_widths(file: Opened, text: str, data: bytes, form: str, field: str) -> None:
    """scipy passes over whatever follows the numbers that it expects on a line."""
    n_values = {"pattern": 0, "complex": 2}.get(field, 1)
    width = n_values if form == "array" else 2 + n_values
    entries = data.split(b"\n", 2)[2]
    is_blank = np.frombuffer(entries, np.uint8) <= ord(" ")
    n_words = np.count_nonzero(is_blank[1:] & ~is_blank[:-1])
    if n_words == width * entries.count(b"\n") and b"," not in entries:
        return  # without a look at each line, which is slow
    banner = SIGNATURE.search(text)
    assert banner is not None
    lines = lines_of(text[banner.start() :], (*COMMENTS, "%"), first=text.count("\n", 0, banner.start()) + 1)
    next(lines, None)  # the sizes
    for line in lines:
        if len(line.text.split()) != width or "," in line.text:
            expected = f"{counted(width, 'plain number')} for '{form} {field}'"
            raise file.error(line.number, f"expected {expected}, found {line.quoted}. Mend it.")


def _parse(data: bytes) -> Any:
    from scipy.io import mmread

    # Newer scipy warns unless told which sparse class to return; older scipy has no such argument.
    as_array = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    return mmread(io.BytesIO(data), **as_array)

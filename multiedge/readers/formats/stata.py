"""Stata's .dta files, through pandas."""

import io
import re
import warnings

import pandas as pd

from multiedge.readers.formats.opened import Opened
from multiedge_derive.errors import listed

# Since Stata 13 a tag; before it the release (102 to 115), the byte order and the file type.
SIGNATURE = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


def stata_frame(file: Opened, data: bytes) -> pd.DataFrame:
    """The dataset as Stata shows it, with value labels in place of their codes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)  # about text that is Latin-1, which pandas then reads as such
        try:
            frame = pd.read_stata(io.BytesIO(data), order_categoricals=False)
        except ValueError:
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            file.notes.append(f"Read the codes of {file.name} and not its value labels, as some codes share a label.")
    labelled = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    if labelled:
        file.notes.append(f"Read {listed(labelled)} of {file.name} by their value labels.")
    return frame

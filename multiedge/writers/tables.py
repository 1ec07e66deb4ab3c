"""Delimited text that is safe to open in a spreadsheet."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multiedge.files import STANDARD_STREAM, PathLike, atomic, protect, writing

COMPRESSED = (".gz", ".bz2", ".xz")


def write_csv(frames: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> None:
    """Write frames one after another under one header, without their index; "-" is standard output.

    Floats keep every digit. The suffix chooses tabs (.tsv) and compression (.gz, .bz2, .xz).
    """
    blocks = [frames] if isinstance(frames, pd.DataFrame) else frames
    if path == STANDARD_STREAM:
        _print(blocks)
        return
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    with atomic(path) as scratch, ExitStack() as stack:
        stream: Any = stack.enter_context(open(scratch, "wb"))
        if suffixes[-1:] == [".gz"]:  # with no name or time inside, the same table gives the same bytes
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        elif suffixes[-1:] in ([".bz2"], [".xz"]):
            stream = stack.enter_context((bz2 if suffixes[-1] == ".bz2" else lzma).open(stream, "wb"))
        text = stack.enter_context(io.TextIOWrapper(stream, "utf-8", newline=""))
        _write(blocks, text, "\t" if ".tsv" in suffixes else ",")


def _print(frames: Iterable[pd.DataFrame]) -> None:
    """Write the same bytes as to a file: in the locale's code page, ids would be changed or lost."""
    if not hasattr(sys.stdout, "buffer"):  # a notebook's, which takes any text
        _write(frames, sys.stdout, ",")
        return
    with writing(STANDARD_STREAM):
        sys.stdout.flush()
        _write(frames, codecs.getwriter("utf-8")(sys.stdout.buffer), ",")
        sys.stdout.buffer.flush()


def _write(frames: Iterable[pd.DataFrame], stream: Any, separator: str) -> None:
    for count, frame in enumerate(frames):
        header = count == 0 and [protect(str(name)) for name in frame.columns]
        safe = pd.DataFrame({k: _as_text(frame.iloc[:, k]) for k in range(frame.shape[1])}, copy=False)
        safe.to_csv(stream, sep=separator, header=header, index=False, lineterminator="\n")


def _as_text(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind != "O":
        return column
    codes, labels = pd.factorize(column)
    # A bare carriage return is not quoted by every version of the csv module, and would start a new row.
    safe = [protect(label).replace("\r", "\n") if isinstance(label, str) else label for label in labels]
    return pd.Series(np.fromiter([*safe, None], object)[codes], dtype=object)

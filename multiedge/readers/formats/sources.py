"""Opening whatever the user has. Files are told apart by their content, so standard input works for all of them."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from multiedge.guards import MAX_BYTES, require
from multiedge.readers.detect.matrix import array_matrix, sparse_flows
from multiedge.readers.formats import frames, graphs
from multiedge.readers.formats.decoding import to_utf8
from multiedge.readers.formats.excel import read_workbook
from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.text import read_text
from multiedge.readers.formats.transport import read_matrix_market, read_tntp
from multiedge.readers.raw.options import Options, blaming
from multiedge.readers.raw.parts import Flows, Matrix
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed, nearest

Loaded = Table | Matrix | Flows | Omx
_HDF5 = b"\x89HDF\r\n\x1a\n"
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_MAPS = (".geojson", ".gpkg", ".shp", ".fgb")


def load(source: Any, options: Options, role: str) -> Loaded:
    """`role` is "edges", "nodes" or "pairs"."""
    if isinstance(source, str | os.PathLike):
        return _load_path(source, options, role)
    if hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series):
        label = getattr(source, "name", None)
        return _load_stream(Path(label).name if isinstance(label, str) else "the file", source, None, options, role)
    return _load_object(source, options, role)


def split_part(source: str | os.PathLike[str]) -> tuple[str, str | None]:
    """FILE:PART names a sheet, a matrix, a column or a member of an archive."""
    text = os.path.expanduser(os.fspath(source))
    path, _, part = text.rpartition(":")
    return (path, part) if part and not os.path.exists(text) and os.path.isfile(path) else (text, None)


def _load_path(source: str | os.PathLike[str], options: Options, role: str) -> Loaded:
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a file in, or give its name in place of '-'.")
        return _load_stream("standard input", getattr(sys.stdin, "buffer", sys.stdin), None, options, role)
    text, part = split_part(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", text):
        raise InputError(f"{text} is a URL, and multiedge opens only local files. Download it first.")
    path = Path(text)
    try:
        if path.is_file():
            with open(path, "rb") as stream:
                magic = stream.read(8)
            if magic == _HDF5:
                return Omx(path.name, path, part, options.lookup)
            if path.suffix.lower() in _MAPS:
                with blaming(path.name):
                    zones = require("geopandas", "geopandas", f"Reading {path.name}").read_file(path.resolve())
                return frames.of_pandas(zones, path.name, options, role)
            _check_size(path.name, path.stat().st_size)
        with open(path, "rb") as stream:
            return _load_stream(path.name, stream, part, options, role)
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        hint = nearest(path.name, beside)
        hint = hint if hint.startswith("Did") else "Check the name and the folder."
        raise InputError(f"There is no file {text}. {hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {text}: {error.strerror or error}. Give a file that you may read.") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for a file that is read whole. "
            "Sum it to one row a pair, or pass it as a DataFrame."
        )


def _drain(name: str, stream: IO[Any]) -> bytes:
    data = io.BytesIO()
    try:
        while block := stream.read(2**24):
            data.write(block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block)
            _check_size(name, data.tell())
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or download it again.") from None
    except (UnicodeError, io.UnsupportedOperation):
        raise InputError(f"{name} cannot be read as it was opened. Open it with mode 'rb', or give its path.") from None
    return data.getvalue()


def _load_stream(name: str, stream: Any, part: str | None, options: Options, role: str, depth: int = 0) -> Loaded:
    if getattr(stream, "closed", False):
        raise InputError(f"{name} is closed. Give its path, or read it while it is open.")
    if depth > 3:
        raise InputError(f"{name} is compressed several times over. Unpack it first.")
    data = _drain(name, stream)
    for magic, opener in _STREAMS.items():
        if re.match(magic, data):
            return _load_stream(name, opener(io.BytesIO(data)), part, options, role, depth + 1)  # type: ignore[operator]
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        arrow = require("pyarrow", "parquet", f"Reading {name}")
        return _load_stream(name, arrow.input_stream(io.BytesIO(data), "zstd"), part, options, role, depth + 1)
    if data.startswith(b"PK\x03\x04"):
        with blaming(name):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_size(name, sum(member.file_size for member in archive.infolist()))
            member = None if "xl/workbook.xml" in archive.namelist() else archive.open(_member(name, archive, part))
        if member:
            return _load_stream(f"{name}:{member.name}", member, None, options, role, depth + 1)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with blaming(name):
            return read_workbook(name, data, part or options.sheet, options, role)
    if data.startswith(_HDF5):
        return Omx(name, io.BytesIO(data), part, options.lookup)
    if part is not None and role != "pairs":
        raise InputError(f"{name} has no sheets or matrices, so ':{part}' names nothing. Leave it out.")
    return _load_bytes(name, data, options, role)


def _member(name: str, archive: zipfile.ZipFile, part: str | None) -> str:
    members = [x for x in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)(\.|readme|licen[cs]e)", x, re.I)]
    if "mimetype" in members or "xl/workbook.bin" in members:
        raise InputError(f"{name} is a kind of workbook that multiedge does not read. Save it as .xlsx or CSV.")
    chosen = [member for member in members if part in (None, member, Path(member).name)]
    if len(chosen) != 1:
        raise InputError(f"{name} holds {listed(members, 12) or 'no table'}. Name one file, as in {name}:FILE.")
    return chosen[0]


def _load_bytes(name: str, data: bytes, options: Options, role: str) -> Loaded:
    if data.startswith((b"PAR1", b"ARROW1")) and data.endswith((b"PAR1", b"ARROW1")):
        library = require(f"pyarrow.{'parquet' if data[0] == ord('P') else 'feather'}", "parquet", f"Reading {name}")
        with blaming(name):
            table = library.read_table(io.BytesIO(data))
            if role == "nodes" and data[0] == ord("P") and b"geo" in (table.schema.metadata or {}):
                frame = require("geopandas", "geopandas", f"Reading {name}").read_parquet(io.BytesIO(data))
            else:
                frame = table.to_pandas(integer_object_nulls=True)
        return frames.of_pandas(frame, name, options, role)
    if data.startswith(b"\x93NUMPY"):
        with blaming(name):
            array = np.load(io.BytesIO(data), allow_pickle=False)
        return _load_object(array, options, role, name)
    if data[257:262] == b"ustar":
        raise InputError(f"{name} is a tar archive. Unpack it and give the file inside.")
    notes: list[str] = []
    text = to_utf8(name, data, options.encoding, notes)
    head = re.sub(rb"(?m)^[ \t]*(%(?!%?MatrixMarket)|#|~).*", b"", text[:20_000]).lstrip()
    with blaming(name):
        if re.match(rb"%%?MatrixMarket", head, re.IGNORECASE):
            return read_matrix_market(name, text)
        if re.search(rb"(?im)^\s*<(NUMBER OF ZONES|END OF METADATA)>", head) or name.lower().endswith("trips.tntp"):
            return read_tntp(name, text.decode(), options, notes)
        if re.match(rb"(?i)\*(network|vertices)\b", head):
            return graphs.read_pajek(name, text, options, notes)
        if head.startswith(b"<") and (markup := re.search(rb"<(graphml|gexf)\b", head)):
            return graphs.read_markup(name, text, markup[1].decode(), options, notes)
        if re.match(rb"((Creator|Version).*\s+)*graph\s*\[", head):
            return graphs.read_markup(name, text, "gml", options, notes)
    if re.match(rb'(?i)<(\?xml|!doctype|html)|\{\s*"|\[\s*[{\[]', head):
        raise InputError(
            f"{name} is {'a web page or XML' if head[:1] == b'<' else 'JSON'}, not a table. Save it as CSV."
        )
    return read_text(name, text, options, notes)


def _load_object(source: Any, options: Options, role: str, name: str = "the array") -> Loaded:
    libraries = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if isinstance(source, pd.DataFrame | pd.Series):
        return frames.of_pandas(source, "the node table" if role == "nodes" else "the table", options, role)
    if "polars" in libraries and hasattr(source, "lazy"):
        return _load_object(frames.from_polars(source), options, role)
    if "pyarrow" in libraries and hasattr(source, "to_pandas"):
        return _load_object(source.to_pandas(), options, role)
    if "networkx" in libraries and hasattr(source, "is_directed"):
        return graphs.of_networkx(source, "the graph", options, [])
    if "igraph" in libraries and hasattr(source, "is_directed"):
        return graphs.of_igraph(source, "the graph", options, [])
    if "scipy" in libraries and hasattr(source, "tocoo"):
        return sparse_flows(source, "the sparse matrix")
    if isinstance(source, Mapping | list | tuple | np.ndarray):
        found = frames.of_plain(source, options)
        return array_matrix(found, name) if isinstance(found, np.ndarray) else _load_object(found, options, role)
    raise InputError(
        f"Cannot read an object of type {type(source).__name__}. Give a path, a frame, an array or a graph."
    )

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
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from multiedge.guards import MAX_BYTES, require
from multiedge.network import Network
from multiedge.readers.detect.matrix import array_matrix, sparse_flows
from multiedge.readers.formats import frames
from multiedge.readers.formats.excel import read_workbook
from multiedge.readers.formats.graphs.libraries import of_igraph, of_networkx
from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.opened import Opened, SeveralParts
from multiedge.readers.formats.recognition import read_content
from multiedge.readers.formats.stacks import Stack, are_layers, array_stack, axis_and_titles, stack_of
from multiedge.readers.raw import names
from multiedge.readers.raw.options import Options, blaming
from multiedge.readers.raw.parts import Flows, Matrix
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed, nearest

Loaded = Table | Matrix | Flows | Omx | Stack

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZSTD = b"\x28\xb5\x2f\xfd"
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MAPS = (".geojson", ".gpkg", ".shp", ".fgb")
_NOT_DATA = re.compile(r"(?i)/$|^__MACOSX/|(^|/)(\.|readme|licen[cs]e)")  # among the members of an archive
_MOST_WRAPPINGS = 3  # an archive can be made to hold itself
_BLOCK_BYTES = 2**24


def load(source: Any, options: Options, role: str) -> Loaded:
    """A path, an open file or an object. `role` is "edges", "nodes" or "pairs"."""
    return load_whole(Opened("", options, role), source)


def load_whole(file: Opened, source: Any) -> Loaded:
    """As `load`. `file` gets the source's name, and what a workbook holds besides."""
    found = load_into(file, source)
    if file.part is not None:
        raise InputError(f"{file.name} has no sheets or matrices, so ':{file.part}' names nothing. Leave it out.")
    return found


def load_into(file: Opened, source: Any) -> Loaded:
    """As `load_whole`, but `file` keeps whatever no reader took of FILE:PART."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a file in, or give its name in place of '-'.")
        file.name = "standard input"
        return _load_stream(file, getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(source, str | os.PathLike):
        return _load_path(file, source)
    if hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series):
        label = getattr(source, "name", None)
        file.name = Path(label).name if isinstance(label, str) else "the file"
        return _load_stream(file, source)
    file.states_header(_names_its_columns(source))
    return _load_object(file, source)


def _names_its_columns(source: Any) -> bool:
    if isinstance(source, pd.DataFrame):
        return not isinstance(source.columns, pd.RangeIndex)
    return isinstance(source, Mapping) or hasattr(type(source), "columns")


def split_part(source: str | os.PathLike[str]) -> tuple[str, str | None]:
    """FILE:PART names a sheet, a matrix, a network, a column or a member of an archive. Either may hold colons."""
    text = os.path.expanduser(os.fspath(source))
    if not os.path.exists(text):
        for colon in reversed(list(re.finditer(":(?=.)", text))):
            if os.path.isfile(text[: colon.start()]):
                return text[: colon.start()], text[colon.end() :]
    return text, None


def _load_path(file: Opened, source: str | os.PathLike[str]) -> Loaded:
    text, file.part = split_part(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", text):
        raise InputError(f"{text} is a URL, and multiedge opens only local files. Download it first.")
    path = Path(text)
    file.name = path.name
    try:
        if path.is_file():  # and not a pipe, which can be read only once
            with open(path, "rb") as stream:
                magic = stream.read(len(_HDF5))
            if magic == _HDF5:
                return Omx(file, path)
            if path.suffix.lower() in _MAPS:
                return _load_map(file, path)
            _check_size(file.name, path.stat().st_size)
        with open(path, "rb") as stream:
            return _load_stream(file, stream)
    except FileNotFoundError:
        raise InputError(f"There is no file {text}. {_hint_for_missing(path)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {text}: {error.strerror or error}. Give a file that you may read.") from None


def _hint_for_missing(path: Path) -> str:
    can_list = os.access(path.parent, os.R_OK) and path.parent.is_dir()
    hint = nearest(path.name, os.listdir(path.parent) if can_list else [])
    return hint if hint.startswith("Did") else "Check the name and the folder."


def _load_map(file: Opened, path: Path) -> Loaded:
    with blaming(file.name):
        zones = require("geopandas", "geopandas", f"Reading {file.name}").read_file(path.resolve())
    return frames.of_pandas(zones, file.name, file.options, file.role)


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for a file that is read whole. "
            "Sum it to one row a pair, or pass it as a DataFrame."
        )


def _drain(name: str, stream: IO[Any]) -> bytes:
    """All of a stream, of bytes or text, up to the limit."""
    if getattr(stream, "closed", False):
        raise InputError(f"{name} is closed. Give its path, or read it while it is open.")
    data = io.BytesIO()
    try:
        while block := stream.read(_BLOCK_BYTES):
            data.write(block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block)
            _check_size(name, data.tell())
    except (UnicodeError, io.UnsupportedOperation):
        raise InputError(f"{name} cannot be read as it was opened. Open it with mode 'rb', or give its path.") from None
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or download it again.") from None
    return data.getvalue()


def _load_stream(file: Opened, stream: Any) -> Loaded:
    """What the stream holds. Several things are the layers of a stack, if they may be."""
    data, name, outer = _drain(file.name, stream), file.name, [file.part] if file.part else []
    try:
        return _load_bytes(file, data)
    except SeveralParts as several:
        if not file.may_stack or len(several.parts) < 2:
            raise
        parts = []
        for part in several.parts:
            inner = replace(_for_one_layer(file), name=name, part=":".join([*outer, part]))
            parts.append(_load_bytes(inner, data))
            if _has_column(parts[-1], file.options.layer):  # so --layer does not name the parts
                raise
        return stack_of(name, several.labels, parts, file.options.layer, [])


def _for_one_layer(file: Opened) -> Opened:
    return Opened("", replace(file.options, layer=()), file.role, attribute=file.attribute)


def _has_column(found: Loaded, wanted: tuple[str | int, ...]) -> bool:
    if isinstance(found, Flows):
        return any(names.identifier(name) in found.attributes for name in wanted)
    return isinstance(found, Table) and any(str(name).isdigit() or found.has_column(str(name)) for name in wanted)


def _load_parts(file: Opened, given: Any) -> Stack:
    """A mapping from layers to their matrices, tables, graphs or files; or a list of matrices, numbered from 0."""
    is_list = not isinstance(given, Mapping)
    file.name, sources = ("the list", dict(enumerate(given))) if is_list else ("the mapping", given)
    axis, titles = axis_and_titles(file)
    if axis:
        raise InputError(f"The layers are the items of {file.name}. For another axis, make it an array.")
    if any(isinstance(source, Network) for source in sources.values()):
        raise InputError("A Network cannot be a layer of another. Give its edges() or its to_pandas().")
    parts = [load_whole(_for_one_layer(file), source) for source in sources.values()]
    parts = [part.only_matrix() if isinstance(part, Omx) else part for part in parts]
    return replace(stack_of(file.name, list(sources), parts, titles, []), numbered=is_list)


def _load_bytes(file: Opened, data: bytes) -> Loaded:
    for _ in range(_MOST_WRAPPINGS + 1):
        stream = _unwrapped(file, data)
        if stream is None:
            break
        data = _drain(file.name, stream)
    else:
        raise InputError(f"{file.name} is compressed several times over. Unpack it first.")
    if data.startswith((_ZIP, _OLD_WORKBOOK)):
        with blaming(file.name):
            return read_workbook(file, data, _sheet(file))
    if data.startswith(_HDF5):
        return Omx(file, io.BytesIO(data))
    return read_content(file, data)


def _sheet(file: Opened) -> str | None:
    """Pair data may go on to name a column, as FILE:SHEET:COLUMN; the name of a sheet holds no colon."""
    sheet, _, column = (file.part or "").partition(":")
    file.part = column or None
    if sheet and file.options.sheet not in (None, sheet):
        raise InputError(f"{file.name}:{sheet} and --sheet {file.options.sheet} name two sheets. Give one of them.")
    return sheet or file.options.sheet


def _unwrapped(file: Opened, data: bytes) -> Any:
    """A stream of what is inside, if the data is compressed or an archive; else None."""
    for magic, opener in _COMPRESSIONS.items():
        if re.match(magic, data):
            return opener(io.BytesIO(data))
    if data.startswith(_ZSTD):
        return require("pyarrow", "parquet", f"Reading {file.name}").input_stream(io.BytesIO(data), "zstd")
    if not data.startswith(_ZIP):
        return None
    with blaming(file.name):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(file.name, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return None
        member = _member(file, archive)
        file.name = f"{file.name}:{member}"
        return archive.open(member)


def _member(file: Opened, archive: zipfile.ZipFile) -> str:
    """The file that ARCHIVE:FILE names, or the only one. Any other part is left for its reader."""
    members = [member for member in archive.namelist() if not _NOT_DATA.search(member)]
    if "mimetype" in members or "xl/workbook.bin" in members:
        raise InputError(f"{file.name} is a kind of workbook that multiedge does not read. Save it as .xlsx or CSV.")
    wanted, _, rest = (file.part or "").partition(":")
    named = [member for member in members if wanted in (member, Path(member).name)]
    if len(named) == 1:
        file.part = rest or None
        return named[0]
    if len(members) != 1:
        held = listed(members, 12) or "no table"
        labels = [Path(member).name.partition(".")[0] for member in members]
        message = f"{file.name} holds {held}. Name one file, as in {file.name}:FILE."
        raise InputError(message) if file.part else SeveralParts(message, members, labels)
    return members[0]


def _load_object(file: Opened, source: Any) -> Loaded:
    """Libraries are known by the names of their modules, so that none is imported only to ask."""
    libraries = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if isinstance(source, pd.DataFrame | pd.Series):
        file.heed("decimal")
        file.name = "the node table" if file.role == "nodes" else "the table"
        return frames.of_pandas(source, file.name, file.options, file.role)
    if "polars" in libraries and hasattr(source, "lazy"):
        return _load_object(file, frames.from_polars(source))
    if "pyarrow" in libraries and hasattr(source, "to_pandas"):
        return _load_object(file, source.to_pandas())
    if libraries & {"networkx", "igraph"} and hasattr(source, "is_directed"):
        file.heed("decimal")
        file.name = "the graph"
        return of_networkx(file, source) if "networkx" in libraries else of_igraph(file, source)
    if "scipy" in libraries and hasattr(source, "tocoo"):
        return sparse_flows(source, "the sparse matrix")
    if isinstance(source, np.ndarray) and source.ndim == 3:
        file.name = "the array"
        return array_stack(file, source)
    if file.role != "nodes" and are_layers(source, file.may_stack):
        return _load_parts(file, source)
    if isinstance(source, Mapping | list | tuple | np.ndarray):
        found = frames.of_plain(source, file.options)
        return array_matrix(found, "the array") if isinstance(found, np.ndarray) else _load_object(file, found)
    raise InputError(
        f"Cannot read an object of type {type(source).__name__}. Give a path, a frame, an array or a graph."
    )

"""The sources of pair data as the user gives them: NAME=FILE, NAME@LAYER=FILE, lists and dicts."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from multiedge.readers.raw import names
from multiedge_derive.errors import InputError


class InLayer(NamedTuple):
    """What NAME@LAYER=FILE gives."""

    layer: str
    path: str


def named_sources(given: Any) -> Iterator[tuple[str | None, Any]]:
    """Each source, with its name from a dict's key or from NAME=FILE, or else None."""
    if isinstance(given, Mapping):
        for name, source in given.items():
            if not isinstance(name, str) or not names.identifier(name):
                raise InputError(
                    f"pair_data maps names to tables, and {name!r} is not a name. Try {{'distance': ...}}."
                )
            yield names.identifier(name), source
        return
    for source in given if isinstance(given, list | tuple) else [given]:
        may_be_named = isinstance(source, str) and not os.path.exists(source)
        if may_be_named and (named := re.fullmatch(r"(\w[\w ]*)(?:@([^=]+))?=(.+)", source)):
            yield names.identifier(named[1]), named[3] if named[2] is None else InLayer(named[2], named[3])
        else:
            yield None, source


def gathered(sources: Iterable[tuple[str | None, Any]]) -> Iterator[tuple[str | None, Any]]:
    """The sources, with those that are for single layers as one mapping for each name."""
    by_name: dict[str | None, dict[str, Path]] = {}
    for name, source in sources:
        if not isinstance(source, InLayer):
            yield name, source
        elif by_name.setdefault(name, {}).setdefault(source.layer, Path(source.path)) != Path(source.path):
            raise InputError(f"Two sources of pair data are called '{name}@{source.layer}'. Keep one.")
    yield from by_name.items()

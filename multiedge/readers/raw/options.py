"""What the user said about the input, and the limits on its size."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral

from multiedge_derive.errors import InputError, MultiedgeError, nearest
from multiedge_numeric.data import KINDS

CHOICES = {
    "kind": KINDS,
    "layout": ("list", "matrix"),
    "fractional": ("keep", "round", "margins"),
    "both_directions": ("sum", "once"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read`. None leaves the choice to the reader."""

    kind: str | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | tuple[str | int, ...] | None = None  # a tuple has two or more
    layer: tuple[str | int, ...] = ()
    listed_only: bool = False
    count_rows: bool = False
    where: str | None = None
    self_loops: bool | None = None
    node_id: str | int | None = None
    layout: str | None = None
    header: bool | None = None
    transpose: bool = False
    fractional: str | None = None
    both_directions: str | None = None
    missing_as_zero: bool = False
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    lookup: str | None = None
    # The flags about files that some reader had a use for. Copies of these options share it.
    heeded: set[str] = field(default_factory=set, compare=False)

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                choices = " or ".join(map(repr, allowed))
                raise InputError(f"--{name.replace('_', '-')} cannot be {value!r}. Choose {choices}.")
        if not isinstance(self.where, str | None):
            raise InputError("where takes a condition as text, as in where='year == 2006'.")
        for flag, columns in (("weight", self.weights), ("layer", self.layer)):
            if wrong := [x for x in columns if isinstance(x, bool) or not isinstance(x, str | Integral)]:
                raise InputError(f"{flag} takes the names or positions of columns, and {wrong[0]!r} is neither.")
        if self.count_rows and self.weight is not None:
            raise InputError("--count-rows and --weight contradict each other. Give one of them.")
        if self.layout == "matrix" and self.names_columns:
            raise InputError("A matrix has no --source, --target or --weight column and no rows to count.")
        if self.encoding is not None:
            try:
                b"a".decode(codecs.lookup(self.encoding).name, "ignore")
            except (LookupError, ValueError):
                hint = nearest(self.encoding, ["cp1250", "cp1251", "cp1252", "cp932", "gbk", "latin-1", "utf-16"])
                raise InputError(f"--encoding {self.encoding!r} is not a text encoding. {hint}") from None

    @property
    def weights(self) -> tuple[str | int, ...]:
        return self.weight if isinstance(self.weight, tuple) else () if self.weight is None else (self.weight,)

    @property
    def real_valued(self) -> bool:
        return self.fractional == "keep"

    @property
    def names_columns(self) -> bool:
        return self.count_rows or any(column is not None for column in (self.source, self.target, self.weight))

    @property
    def is_list(self) -> bool:
        """Whether the flags say that a table is a list."""
        return self.layout == "list" or self.names_columns or (bool(self.layer) and self.layout is None)

    def for_other_files(self) -> "Options":
        """The options that also hold for node tables and pair data."""
        return Options(
            node_id=self.node_id, decimal=self.decimal, encoding=self.encoding, lookup=self.lookup, heeded=self.heeded
        )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Libraries raise all sorts on a damaged file; users get one short error."""
    try:
        yield
    except MultiedgeError:
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit in memory. Sum it to an edge list first.") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} cannot be read ({reason}). Check that it is whole, or export it again.") from error

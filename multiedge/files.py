"""Writing files safely: a reader never sees half of one, and a spreadsheet runs none of its text."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from multiedge_derive.errors import InputError

PathLike = str | os.PathLike[str]

PLAIN_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r]|[#%/]+\s)")


def protect(label: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that would be read as a comment."""
    return f"'{label}" if _FORMULA.match(label) and not re.fullmatch(PLAIN_NUMBER, label) else label


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` only if the block succeeds."""
    final = Path(os.path.realpath(path))
    if final.exists() and not final.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    scratch = final.with_name(f".{secrets.token_hex(4)}.{final.name}")
    try:
        scratch.touch(exist_ok=False)
        try:
            yield scratch
            os.replace(scratch, final)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Check the folder and its rights.") from None


def check_writable(path: PathLike) -> None:
    """Refuse a hopeless output path before any long work is done."""
    final = Path(os.path.realpath(path))
    if final.is_dir() or not final.parent.is_dir():
        reason = "it is a folder" if final.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {reason}.")


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[PathLike], noun: str = "input") -> None:
    """Refuse outputs, given by flag, that are hopeless or are the same file as an input or another output."""
    taken = {_identity(path): f"the {noun} {path}" for path in inputs}
    for flag, path in outputs.items():
        if path is None or path == "-":
            continue
        check_writable(path)
        if (identity := _identity(path)) in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[identity]}. Give another name to {flag}.")
        taken[identity] = f"the output of {flag}"


def _identity(path: PathLike) -> object:
    """What all the names of one file share, links too. `-` is the file that standard input comes from."""
    try:
        status = os.stat(0 if path == "-" else path)
        if status.st_ino:
            return status.st_dev, status.st_ino
    except OSError:
        pass
    return os.path.normcase(os.path.realpath(path))

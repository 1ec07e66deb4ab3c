"""Writing files safely: a reader never sees half of one, and a spreadsheet runs none of its text."""

import errno
import os
import re
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from multiedge_derive.errors import InputError

PathLike = str | os.PathLike[str]

STANDARD_STREAM = "-"
DEFAULT_MODE = 0o666  # less the umask
PRIVATE_MODE = 0o600  # while it stands in for a file whose own mode may be as strict
OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
TERMINATING = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]

PLAIN_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r]|[#%/]+\s)")


def protect(label: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that would be read as a comment."""
    return f"'{label}" if _FORMULA.match(label) and not re.fullmatch(PLAIN_NUMBER, label) else label


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` only if the block succeeds.

    Standard output ("-"), a device or a pipe cannot be replaced, so the finished bytes are copied into it.
    """
    check_writable(path)
    finish = _pour if is_stream(path) else _move_into_place
    with writing(path), _scratch_for(path) as scratch:
        yield scratch
        finish(scratch, path)


def is_stream(path: PathLike) -> bool:
    """Whether a path is standard output, or something like /dev/null that is neither a file nor a folder."""
    return path == STANDARD_STREAM or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


def check_writable(path: PathLike) -> None:
    """Refuse a hopeless output path before any long work is done."""
    if is_stream(path):
        return
    final = _resolved(path)
    with writing(path):
        if final.is_dir() or not final.parent.is_dir():
            reason = "it is a folder" if final.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {path}: {reason}.")
        with _scratch_for(path):  # only trying shows a read-only disk, or rights that the mode does not tell
            pass


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write into the error that users see."""
    try:
        yield
    except BrokenPipeError:  # whoever was reading has seen enough
        raise
    except OSError as error:
        name = "standard output" if path == STANDARD_STREAM else path
        remedy = "Free some space" if error.errno in OUT_OF_SPACE else "Check the folder and its rights"
        raise InputError(f"Cannot write {name}: {error.strerror or error}. {remedy}.") from None


def _resolved(path: PathLike) -> Path:
    """The file itself, so that a link to it stays a link."""
    return Path(os.path.realpath(path))


@contextmanager
def _scratch_for(path: PathLike) -> Iterator[Path]:
    """An empty hidden file, gone afterwards. It lies beside `path`, since only then is renaming it atomic."""
    final = Path(tempfile.gettempdir(), Path(path).name) if is_stream(path) else _resolved(path)
    scratch = final.with_name(f".{secrets.token_hex(4)}.{final.name}")
    is_new = not (is_stream(path) or final.exists())
    with _removed_if_terminated(scratch):
        scratch.touch(DEFAULT_MODE if is_new else PRIVATE_MODE, exist_ok=False)
        try:
            yield scratch
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def _removed_if_terminated(scratch: Path) -> Iterator[None]:
    """SIGTERM and SIGHUP end Python without running any `finally`. Remove the file first, and then let them act."""
    if threading.current_thread() is not threading.main_thread():  # only that one may handle signals
        yield
        return
    before = {number: signal.getsignal(number) for number in TERMINATING}

    def handle(number: int, _frame: object) -> None:
        scratch.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    # A program that handles or ignores them has its own plans.
    taken = [number for number, handler in before.items() if handler == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _move_into_place(scratch: Path, path: PathLike) -> None:
    final = _resolved(path)
    if final.exists():
        shutil.copymode(final, scratch)
    os.replace(scratch, final)


def _pour(scratch: Path, path: PathLike) -> None:
    with ExitStack() as stack:
        source = stack.enter_context(scratch.open("rb"))
        if path == STANDARD_STREAM:
            sys.stdout.flush()
            stream = sys.stdout.buffer
        else:
            stream = stack.enter_context(open(path, "wb"))
        shutil.copyfileobj(source, stream)
        stream.flush()


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[PathLike], noun: str = "input") -> None:
    """Refuse outputs, given by flag, that are hopeless or are the same file as an input or another output."""
    taken = {_identity(path): f"the {noun} {path}" for path in inputs}
    printed = [flag for flag, path in outputs.items() if path == STANDARD_STREAM]
    if len(printed) > 1:
        raise InputError(f"{printed[0]} and {printed[1]} would both write to standard output. Name a file for one.")
    for flag, path in outputs.items():
        if path is None or is_stream(path):
            continue
        check_writable(path)
        if (identity := _identity(path)) in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[identity]}. Give another name to {flag}.")
        taken[identity] = f"the output of {flag}"


def _identity(path: PathLike) -> object:
    """What all the names of one file share, links too. `-` is the file that standard input comes from."""
    try:
        status = os.stat(0 if path == STANDARD_STREAM else path)
        if status.st_ino:
            return status.st_dev, status.st_ino
    except OSError:
        pass
    return os.path.normcase(os.path.realpath(path))

"""The demo's files and model."""

import io
from pathlib import Path

from multiedge.files import PathLike, atomic
from multiedge_derive.errors import InputError, MultiedgeError

TITLE = "Trips in the demo’s synthetic city"
CONSTRAINTS = ("strength", "cost", "local = t * (source.district == target.district)")
HEAD_BYTES = 1000  # a report names its generator and its title within these


def write_city(folder: PathLike) -> tuple[Path, Path]:
    """Write a synthetic city's trips and zones, always the same, and return the paths of edges.csv and nodes.csv.

    Files of those names with other contents are left alone, and nothing is written.
    """
    from multiedge.city import tables

    files = {Path(folder, name): text.encode() for name, text in tables().items()}
    try:
        for path, content in files.items():
            if path.exists() and not _holds(path, content):
                raise _in_the_way(path)
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write the demo in {folder}: {error.strerror or error}. Name another folder."
        ) from None
    for path, content in files.items():
        if not path.exists():
            with atomic(path) as scratch:
                scratch.write_bytes(content)
    edges, nodes = files
    return edges, nodes


def _holds(path: Path, content: bytes) -> bool:
    """The size is compared first, so that a large file is never read."""
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path} exists and is not the demo's, so nothing was written. Name another folder, or move it.")


def check_results(saved: Path, page: Path) -> None:
    """Refuse to replace a fit or a page, unless an earlier demo made it."""
    for path, is_ours in ((saved, _is_our_fit), (page, _is_our_page)):
        if path.exists() and not (path.is_file() and is_ours(path)):
            raise _in_the_way(path)


def _is_our_fit(path: Path) -> bool:
    """Whether it is the demo's model on the demo's city, with no targets, held values or left-out pairs added."""
    from multiedge.api import Model, load, solution_of
    from multiedge.city import tables
    from multiedge.readers import read

    try:
        fit = load(path)
    except MultiedgeError:
        return False
    fitted = solution_of(fit).fitted
    plain = fitted.targets.observed and fitted.targets.free.all() and not fitted.layout.has_gaps
    edges, nodes = map(io.StringIO, tables().values())
    city = read(edges, nodes=nodes)
    same = fit.network.edges().equals(city.edges()) and fit.network.nodes().equals(city.nodes())
    return bool(plain and same and fit.model == Model(*CONSTRAINTS))


def _is_our_page(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return False
    return b'name="generator" content="multiedge' in head and f"<title>{TITLE}</title>".encode() in head

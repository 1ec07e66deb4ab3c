"""The demo's files and model."""

from pathlib import Path

from derive.errors import InputError
from multiedge.files import PathLike, atomic

CONSTRAINTS = ("strength", "cost", "local = t * (source.district == target.district)")


def write_city(folder: PathLike) -> tuple[Path, Path]:
    """Write a synthetic city's trips and zones, always the same, and return the paths of edges.csv and nodes.csv.

    Files of those names with other contents are left alone, and nothing is written.
    """
    from multiedge.city import tables

    files = {Path(folder, name): text.encode() for name, text in tables().items()}
    try:
        for path, content in files.items():
            if path.exists() and not (
                path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
            ):
                raise in_the_way(path)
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


def in_the_way(path: Path) -> InputError:
    return InputError(f"{path} exists and is not the demo's, so nothing was written. Name another folder, or move it.")

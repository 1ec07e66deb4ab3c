"""What a curved statistic costs on the flights, beside strengths and degrees.

    python benchmarks/curved.py DATA [--limit SECONDS]

Each model has a process of its own and one thread. The first fit builds the table of its sum, and the second finds it.
"""

import argparse
from pathlib import Path

from harness import apart, heading, row

import multiedge as me

CURVED = "soft = log(1 + t)"
MODELS = [("strength", "degree"), ("strength", CURVED), ("strength", "degree", CURVED)]


def timed(data: Path, lines: tuple[str, ...]) -> list[str]:
    network = me.read(data / "flights" / "edges.csv")
    return [f"{me.Model(*lines).fit(network, threads=1).solve_seconds:.3g} s" for _ in range(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--limit", type=float, default=600)
    options = parser.parse_args()
    heading("Model", "First fit", "Second fit")
    for lines in MODELS:
        found = apart(options.limit, timed, options.data, lines)
        row(", ".join(f"`{line}`" for line in lines), *([found] if isinstance(found, str) else found))


if __name__ == "__main__":
    main()

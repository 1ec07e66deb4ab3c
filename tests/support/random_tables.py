"""Random clean networks, written as people write them. Run it to count what `read` makes of them:

    python tests/support/random_tables.py 4000

Every table says enough to be understood, given `options`. So a bipartite matrix without labels comes with
`layout="matrix"`, since two or three columns of numbers are otherwise a list.
"""

import csv
import io
import random
import sys
from collections import Counter
from dataclasses import dataclass, field

import multiedge as me

SIZES = [2, 3, 3, 4, 4, 5, 6, 8, 12, 20, 40]
SEPARATORS = [",", ",", ";", "\t", " ", "|"]
SYLLABLES = ["ba", "do", "ri", "ken", "lu", "mar", "si", "ton", "vel", "ga"]
KNOWN_ENDS = [("source", "target"), ("From", "To"), ("origin", "destination"), ("i", "j"), ("from_zone", "to_zone")]
OTHER_ENDS = [("who", "whom"), ("Reporter", "Partner"), ("A", "B"), ("first", "second"), ("tree", "moth")]
COUNT_NAMES = ["weight", "count", "n", "Trips", "value", "seen", "S000", "Number of letters"]
CORNERS = ["", "", "", "zone", "from/to", "O\\D", "Origin", "Journey to work", "Table 3", "site", "0"]
SHAPES = {"list": 7, "log": 3, "matrix": 4, "bipartite matrix": 3, "heads only": 1, "unlabelled": 2}


@dataclass
class Written:
    shape: str
    text: str
    edges: dict
    options: dict = field(default_factory=dict)

    @property
    def is_small_bare_square(self):
        return self.shape == "unlabelled" and not self.options and self.text.count("\n") <= 3


def labels(random, size):
    def word():
        return "".join(random.choices(SYLLABLES, k=3)).capitalize()

    style = random.choice(["from 1", "from 1", "from 0", "zones", "padded", "codes", "capitals", "words", "two words"])
    prefix = random.choice(["n", "Z", "sp", "Zone "])
    make = {
        "from 1": lambda k: str(k + 1),
        "from 0": str,
        "zones": lambda _: str(random.randrange(100, 999)),
        "padded": lambda k: f"{1001 + 2 * k:05}",
        "codes": lambda k: f"{prefix}{k + 1}",
        "capitals": lambda _: "".join(random.choices("BCDFGHKLMPRSTVZ", k=3)),
        "words": lambda _: word(),
        "two words": lambda _: f"{word()} {word()}",
    }[style]
    found = {}
    while len(found) < size:
        found[make(len(found))] = None
    return sorted(found) if style == "zones" else list(found)


def two_sides(random):
    while True:
        rows, columns = (labels(random, random.choice(SIZES)) for _ in range(2))
        if {label.lstrip("0") for label in rows}.isdisjoint(label.lstrip("0") for label in columns):
            return rows, columns


def counts(random, rows, columns):
    density, most = random.choice([0.3, 0.6, 1]), random.choice([3, 9, 60, 5000])
    loops, symmetric = random.random() < 0.4, rows == columns and random.random() < 0.2
    while True:
        pairs = [(a, b) for a in rows for b in columns if (loops or a != b) and random.random() < density]
        edges = {pair: random.randint(1, most) for pair in pairs}
        if symmetric:
            edges = {pair: count for (a, b), count in edges.items() if a <= b for pair in ((a, b), (b, a))}
        if edges:
            return edges


def as_list(random, shape):
    rows, columns = two_sides(random) if random.random() < 0.25 else [labels(random, random.choice(SIZES))] * 2
    edges = counts(random, rows, columns)
    if shape == "log":
        edges = {pair: count % 3 + 1 for pair, count in edges.items()}
        body = [list(pair) for pair, count in edges.items() for _ in range(count)]
    else:
        body = [[*pair, count] for pair, count in edges.items()]
    if random.random() < 0.5:
        random.shuffle(body)
    ends = random.choice([None, None, *(random.choice(names) for names in [KNOWN_ENDS] * 4 + [OTHER_ENDS])])
    header = [[*ends, random.choice(COUNT_NAMES)][: len(body[0])]] if ends else []
    return header + body, edges, {}


def as_matrix(random, shape):
    size = random.choice(SIZES)
    rows, columns = two_sides(random) if shape == "bipartite matrix" else [labels(random, size)] * 2
    options = {}
    if shape == "unlabelled":
        width = random.choice([size, size, size + 1])
        rows, columns = ([str(k + 1) for k in range(n)] for n in (size, width))
        options = {} if width == size else {"layout": "matrix"}
    while shape == "heads only" and rows[0].isdigit():  # numbers above numbers would be one more row
        rows = columns = labels(random, size)
    edges = counts(random, rows, columns)
    grid = [[edges.get((a, b), 0) for b in columns] for a in rows]
    if shape in ("unlabelled", "heads only"):
        return [columns] * (shape == "heads only") + grid, edges, options
    corner = random.choice(CORNERS if rows == columns else CORNERS[:-1])
    return [[corner, *columns], *([a, *row] for a, row in zip(rows, grid, strict=True))], edges, options


def written(seed):
    generator = random.Random(seed)
    shape = generator.choices(list(SHAPES), list(SHAPES.values()))[0]
    rows, edges, options = (as_list if shape in ("list", "log") else as_matrix)(generator, shape)
    text, separator = io.StringIO(), generator.choice(SEPARATORS)
    quoting = csv.QUOTE_NONNUMERIC if separator == " " and rows[0][0] == "" else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting).writerows(rows)
    return Written(shape, text.getvalue(), edges, options)


def outcome(table):
    """Whether the table is read as the "same" network, is "refused", or is read as "another"."""
    try:
        network = me.read(io.StringIO(table.text), **table.options)
    except me.InputError:
        return "refused"
    edges = {(a, b): count for a, b, count, *_ in network.edges().itertuples(index=False)}
    return "same" if edges == table.edges else "another"


if __name__ == "__main__":
    tables = map(written, range(int(sys.argv[1])))
    for key, times in sorted(
        Counter(
            ("small bare square" if table.is_small_bare_square else table.shape, outcome(table)) for table in tables
        ).items()
    ):
        print(*key, times, sep="\t")

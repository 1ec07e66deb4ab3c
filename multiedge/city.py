"""The synthetic city of the demo and of the documentation's examples."""

import csv
import io

import numpy as np

from multiedge_numeric.data import Array

SEED = 11
# name: centre (km), spread (km), zones, residents of a typical zone, jobs for each resident
DISTRICTS = {
    "Centre": ((0.0, 0.0), 1.7, 14, 2600, 2.6),
    "Harbour": ((7.5, -3.5), 1.6, 11, 1900, 1.3),
    "Hills": ((-6.5, 5.0), 2.2, 12, 1200, 0.4),
    "Meadows": ((-6.0, -4.5), 2.0, 12, 1700, 0.5),
    "University": ((4.5, 5.5), 1.6, 11, 2100, 1.2),
}
TRIPS_PER_RESIDENT = 0.16
DECAY = -0.35  # per kilometre
SAME_DISTRICT = 0.5  # added to the log of the rate
EXPRESS_LINES = 8  # pairs of far zones with more trips, both ways, than any of this explains
EXPRESS_TRIPS = 18
LEAST_GAP = 0.9  # kilometres between zones


def tables() -> dict[str, str]:
    """The text of edges.csv and nodes.csv."""
    rng = np.random.RandomState(SEED)  # the one generator whose stream numpy promises never to change
    district = np.repeat(list(DISTRICTS), [zones for _, _, zones, *_ in DISTRICTS.values()])
    points = _places(rng, district)
    residents, jobs_each = np.array([DISTRICTS[name][3:] for name in district]).T
    population = np.round(residents * rng.lognormal(0, 0.45, len(district)), -1).astype(int)
    jobs = population * jobs_each * rng.lognormal(0, 0.5, len(district))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    rate = population[:, None] * jobs * np.exp(DECAY * distance + SAME_DISTRICT * (district[:, None] == district))
    np.fill_diagonal(rate, 0.0)
    rate *= TRIPS_PER_RESIDENT * population[:, None] / rate.sum(axis=1, keepdims=True)
    far = np.argwhere(np.triu((distance > 7) & (distance < 14)))
    for i, j in far[rng.choice(len(far), EXPRESS_LINES, replace=False)]:
        rate[[i, j], [j, i]] += EXPRESS_TRIPS
    trips, ids = rng.poisson(rate), [f"Z{n + 1:02}" for n in range(len(district))]
    edges = [(ids[i], ids[j], trips[i, j]) for i, j in np.argwhere(trips)]
    nodes = list(zip(ids, *points.T.tolist(), population, district, strict=True))
    return {
        "edges.csv": _csv([("source", "target", "weight"), *edges]),
        "nodes.csv": _csv([("id", "x", "y", "population", "district"), *nodes]),
    }


def _places(rng: np.random.RandomState, districts: Array) -> Array:
    points: list[Array] = []
    for name in districts:
        centre, spread, *_ = DISTRICTS[name]
        point = rng.normal(centre, spread)
        while any(np.linalg.norm(point - other) < LEAST_GAP for other in points):
            point = rng.normal(centre, spread)
        points.append(point)
    return np.round(points, 2) + 0.0  # no "-0.0"


def _csv(rows: list[tuple[object, ...]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()

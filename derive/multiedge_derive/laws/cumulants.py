"""A joint cumulant as a polynomial in joint moments, for any kind of number."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sympy.utilities.iterables import multiset_partitions


class CumulantTerm(NamedTuple):
    """`coefficient` times one joint moment for each block. A block lists the statistics that its moment multiplies."""

    coefficient: int
    blocks: tuple[tuple[int, ...], ...]


def cumulant_terms(orders: tuple[int, ...]) -> Iterator[CumulantTerm]:
    """The terms that add up to the joint cumulant of the statistics at the places `orders`.

    Each partition of `orders` into n blocks gives one term, with the coefficient (-1)^(n - 1) (n - 1)!.
    So (0, 1) gives <f_0 f_1> - <f_0> <f_1>. The arithmetic is left to the caller, in sympy or in mpmath.
    """
    for partition in multiset_partitions(len(orders)):
        blocks = tuple(tuple(orders[place] for place in places) for places in partition)
        cuts = len(blocks) - 1
        yield CumulantTerm((-1) ** cuts * math.factorial(cuts), blocks)

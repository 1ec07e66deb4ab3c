"""The constraints that a microcanonical draw must meet, without those that follow from another."""

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import end_of, ends_of, occupied, source, t, target
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import classify
from multiedge_numeric.sampling.method import whole_targets
from multiedge_numeric.sampling.sums.scope import layer_classes


def needed_blocks(ensemble: Ensemble) -> list[Block]:
    """The blocks with targets, less those that follow from another. Of two that are equal, the first stays."""
    blocks = [block for block in ensemble.layout.blocks if ensemble.targets.free[block.span].all()]
    for block in blocks[::-1]:
        if block.plain and block.plain[0].is_integer:
            whole_targets(ensemble, block)  # refuses a fraction, even in a block that is then dropped
        if any(follows(block, other) for other in blocks if other is not block):
            blocks.remove(block)
    return blocks


def plain_statistic(block: Block) -> sp.Expr | None:
    """The statistic of which a block takes plain sums, if it does."""
    return block.plain.statistic if block.plain else None


def follows(block: Block, finer: Block) -> bool:
    """Whether a block's sums are sums of the finer one's: its keys and coefficients are fixed within each group."""
    statistics = {term.statistic for term in block.family.constraint.terms}
    if {t if block.binary and own == occupied else own for own in statistics} != {plain_statistic(finer)}:
        return False
    part = block.family.parts[0]
    other_keys = [key.expression for key in part.keys if key not in finer.family.keys]
    coefficients = [term.coefficient for term in part.terms]
    symbols = {symbol for own in other_keys + coefficients for symbol in own.free_symbols if ends_of(symbol)}
    if not all(_is_fixed(symbol, finer) for symbol in symbols):
        return False
    columns = block.groups.attributes.columns
    reads_no_node = not columns.ends_of([*(key.expression for key in part.keys), *coefficients], layer_as="") - {""}
    return reads_no_node or len(block.family.parts) == len(finer.family.parts)


def _is_fixed(symbol: sp.Symbol, block: Block) -> bool:
    """Whether some data has one value within each group of a block."""
    columns = block.groups.attributes.columns
    classes = layer_classes(block)
    if columns.is_of_layer(symbol):
        return bool(classify([classes, columns.of_layers(symbol)], len(classes)).max() == classes.max())
    fixed_ends = {str(key.expression) for key in block.family.keys if key.expression in (source, target)}
    if end_of(symbol) not in fixed_ends:
        return False
    return symbol in (source, target) or len(np.unique(classes)) == len(classes) or not columns.differs_by_layer(symbol)

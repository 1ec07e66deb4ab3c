"""From the source of the edges, whatever it holds, to a network's arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from multiedge.progress import in_progress
from multiedge.readers import build, flags
from multiedge.readers.detect.edgelist import read_list
from multiedge.readers.detect.layered import with_layer_columns
from multiedge.readers.detect.matrix import labelled, labels_first, matrix_flows
from multiedge.readers.detect.shape import shaped, shares_labels
from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.opened import Opened
from multiedge.readers.formats.sources import Loaded, load_whole
from multiedge.readers.formats.stacks import Stack, stack_of
from multiedge.readers.nodes import nodes_beside
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.layers import layer_columns
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, Matrix
from multiedge.readers.raw.table import Table
from multiedge.readers.stacking import stacked
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Data


@in_progress("Reading the edges")
def read_edges(edges: Any, nodes: Any, options: Options) -> tuple[Data, Flows]:
    file = Opened("", options, "edges", may_stack=bool(options.layer))
    flows = _flows(load_whole(file, edges), options)
    flows.kind = flows.kind or file.kind
    if nodes is None and file.node_sheet is not None:
        with _advising(f"To read the edges without the sheet of nodes, write '{flows.name}'.", f"{file.name}:nodes"):
            data = build.observed(flows, nodes_beside(flows, file.node_sheet(), options), options)
    else:
        data = build.observed(flows, nodes_beside(flows, nodes, options), options)
    return replace(data, left_out=tuple(name for name in flows.attributes if name not in data.pair_data)), flows


@contextmanager
def _advising(advice: str, subject: str) -> Iterator[None]:
    """Add advice to an error that names the subject."""
    try:
        yield
    except InputError as error:
        if subject.casefold() not in str(error).casefold():
            raise
        raise InputError(f"{error} {advice}") from None


def _flows(found: Loaded, options: Options) -> Flows:
    flags.check_edges(found, options)
    if isinstance(found, Omx):
        return _of_omx(found, options)
    if isinstance(found, Table):
        found = _matrices_in(found, options) or found
    if isinstance(found, Stack):
        return _of_stack(found, options)
    flows = _of_table(found, options) if isinstance(found, Table) else found
    flows = matrix_flows(flows, options) if isinstance(flows, Matrix) else flows
    flags.check_rows(flows, options)
    return flows


def _of_table(table: Table, options: Options) -> Flows | Matrix:
    only_names = table.saved and len(table) == 1 and table.width > 2 and not table.header
    if not len(table) or (only_names and options.header is None and all(map(cells.is_word, table.row(0)))):
        raise InputError(f"{table.name} has a header but no rows of data. Check that it was saved in full.")
    if not (options.layout or options.names_columns) and names.describes_nodes(table.header or []):
        raise InputError(f"{table.name} looks like a table of nodes, not of edges. Pass it with --nodes.")
    found = shaped(replace(table, real_valued=options.real_valued), options)
    return read_list(found, options) if isinstance(found, Table) else found


def _of_stack(stack: Stack, options: Options) -> Flows:
    parts = [_flows(part, replace(options, layer=())) for part in stack.parts]
    if any(part.layers for part in parts):
        raise InputError(f"The parts of {stack.name} are its layers, so each has one column of counts. Name one.")
    return stacked(stack, parts, options)


def _of_omx(store: Omx, options: Options) -> Flows:
    def matrix(label: str) -> Matrix:
        found = store.read(label)
        return found if found.numbered else labelled(found, counts=False)

    labels = store.counts(options)
    if len(labels) == 1 and not options.layer:
        return matrix_flows(matrix(labels[0]), options)
    parts = [replace(matrix(label), notes=[]) for label in labels]
    return _of_stack(stack_of(store.name, labels, parts, options.layer, store.notes), replace(options, weight=None))


def _matrices_in(table: Table, options: Options) -> Stack | None:
    """The matrices of a table that has them one below another, beside the columns of their layers."""
    if not options.layer or not len(table) or options.layout == "list" or options.names_columns:
        return None
    table = with_layer_columns(table, options)
    rest = replace(table.select([k for k in range(table.width) if k not in table.layers]), layers=())
    if not options.layout and not _is_labelled_matrix(rest):
        return None
    layer = table.group_codes(list(table.layers))
    first_rows = np.unique(layer, return_index=True)[1]
    columns = {name: column.take(first_rows) for name, column in layer_columns(table).items()}
    parts = [replace(rest.take(layer == k), notes=[]) for k in range(len(first_rows))]
    return Stack(table.name, columns, parts, table.notes)


def _is_labelled_matrix(table: Table) -> bool:
    """Whether the rows have the labels of the columns. The first rows show it if those labels are not in column 1."""
    if not table.header or table.width < 3 or names.end_candidates(table.header):
        return False
    head = labels_first(replace(table.take(np.arange(min(len(table), 2 * table.width))), notes=[]))
    return shares_labels(table, table.header) or shares_labels(head, head.header or [])

"""multiedge inspect"""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from multiedge.cli.reading import Reader, with_network
from multiedge.cli.terminal import shown
from multiedge.guards import counted
from multiedge.progress import in_progress

if TYPE_CHECKING:
    from multiedge.network import Network

HEAVIEST_EDGES = 5  # enough to recognise the data, and to see whether it runs the right way
WIDEST_LABEL = 40  # that the others are padded to


@with_network
def inspect(
    read_network: Reader,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show how a file is read: the role of each column, what is left out, the size and the heaviest edges."""
    with in_progress("Starting"):
        facts = _facts(read_network())
    print(json.dumps(facts) if as_json else "\n".join(map(shown, _lines(facts))))


def _facts(network: "Network") -> dict[str, Any]:
    from multiedge.network import data_of, reading_of

    data = data_of(network)
    heaviest = (-data.weight).argsort(kind="stable")[:HEAVIEST_EDGES]
    return {
        "kind": network.kind,
        "self_loops": network.self_loops,
        "nodes": network.n_nodes,
        "edges": network.n_edges if data.observed else None,
        "events": network.n_events if data.observed else None,
        "roles": dict(reading_of(network).roles),
        "node_attributes": list(data.node_data),
        "pair_attributes": list(data.pair_data),
        "heaviest": [
            {"source": data.ids[data.source[k]], "target": data.ids[data.target[k]], "weight": int(data.weight[k])}
            for k in heaviest
        ],
        "notes": list(network.notes),
    }


def _lines(facts: dict[str, Any]) -> list[str]:
    sizes = [counted(facts[f"{noun}s"], noun) for noun in ("node", "edge", "event") if facts[f"{noun}s"] is not None]
    arrow = "--" if facts["kind"] == "undirected" else "->"
    edges = [(f"{edge['source']} {arrow} {edge['target']}", f"{edge['weight']:,}") for edge in facts["heaviest"]]
    attributes = [(f"of {owner}s", ", ".join(facts[f"{owner}_attributes"])) for owner in ("node", "pair")]
    sections = {
        "Roles": _aligned(list(facts["roles"].items())),
        "Attributes": _aligned([(owner, names) for owner, names in attributes if names]),
        "Heaviest edges": _aligned(edges),
        "Notes": facts["notes"],
    }
    lines = [f"{facts['kind'].capitalize()} network: {', '.join(sizes)}"]
    for title, rows in sections.items():
        if rows:
            lines += ["", title, *(f"  {row}" for row in rows)]
    return lines


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = min(max((len(shown(label)) for label, _ in rows), default=0), WIDEST_LABEL)
    return [f"{shown(label):{width}}  {text}" for label, text in rows]

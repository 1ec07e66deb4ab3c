"""The XML that GraphML and GEXF share."""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from multiedge.readers.formats.opened import Opened
from multiedge_derive.errors import InputError

_NUMERIC_TYPES = ("int", "integer", "long", "short", "byte", "float", "double")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def parse_xml(file: Opened, text: str) -> Element:
    """The root, with tags freed of their namespaces, which differ between versions and programs."""
    if "<!ENTITY" in text:
        raise InputError(f"{file.name} defines XML entities, which multiedge does not expand. Export it again without.")
    root = ElementTree.fromstring(re.sub(r"<\?xml\s[^>]*\?>", "", text, count=1))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def choose_graph(file: Opened, root: Element) -> Element:
    graphs = root.findall("graph")
    if not graphs:
        raise InputError(f"{file.name} has no <graph>. Check that it was saved in full.")
    labels = [graph.get("id") or graph.get("name") or str(k) for k, graph in enumerate(graphs, 1)]
    return graphs[file.choose(labels, "graphs")]


def required(file: Opened, element: Element, attribute: str) -> str:
    value = element.get(attribute)
    if value is None:
        raise InputError(f"{file.name} has a <{element.tag}> with no '{attribute}'. Add it.")
    return value.strip()


def typed(text: str | None, type_name: str | None) -> Any:
    """A value as the type that was declared for it. One that does not fit stays text, to be refused if it is used."""
    text = (text or "").strip()
    if type_name == "boolean":
        return _TRUTH.get(text.lower(), text)
    if type_name in _NUMERIC_TYPES:
        for number_type in (int, float):
            try:
                return number_type(text)
            except ValueError:
                continue
    return text

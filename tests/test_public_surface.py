"""A program written against a release keeps working, and what it can call is documented and typed."""

import inspect
import typing
from functools import cached_property

import pytest
from public_surface import PROTOCOLS, examples, members, recorded, surface

import multiedge as me

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("surface")


@pytest.fixture(scope="module")
def found(folder):
    return examples(folder)


@pytest.fixture(scope="module")
def lines(found, folder):
    return surface(found, folder)


@pytest.fixture(scope="module")
def definitions(found):
    """Every public class, function, method and property, by name."""
    named = {name: getattr(me, name) for name in me.__all__ if name not in ("t", "occupied")}
    for path, thing in found.items():
        named[path] = type(thing)
        for name in set(members(thing)) - set(PROTOCOLS):
            member = inspect.getattr_static(thing, name)
            if isinstance(member, property):
                named[f"{path}.{name}"] = member.fget
            elif isinstance(member, cached_property):
                named[f"{path}.{name}"] = member.func
            elif inspect.isfunction(member):
                named[f"{path}.{name}"] = member
    return named


def parameters(function):
    return [argument for argument in inspect.signature(function).parameters.values() if argument.name != "self"]


def test_nothing_that_was_released_has_gone(lines):
    assert sorted(recorded() - lines) == []


def test_nothing_is_made_public_by_accident(lines):
    assert sorted(lines - recorded()) == [], "If these are meant to stay for ever, run tests/support/public_surface.py."


def test_type_hints_resolve(definitions):
    hints = {name: typing.get_type_hints(definition) for name, definition in definitions.items()}
    functions = [name for name, definition in definitions.items() if inspect.isfunction(definition)]
    assert [name for name in functions if "return" not in hints[name]] == []


def test_every_argument_is_named_and_documented(definitions):
    faults = [f"{name} has no docstring" for name, definition in definitions.items() if not definition.__doc__]
    for name, function in definitions.items():
        if not inspect.isfunction(function):
            continue
        _, _, section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")
        heads = " ".join(line.partition(" :")[0] for line in section.splitlines() if not line.startswith(" "))
        documented = heads.replace(",", " ").replace("*", " ").split()
        for argument in parameters(function):
            if argument.kind is argument.VAR_KEYWORD or argument.name not in documented:
                faults.append(f"{name}({argument.name})")
    assert faults == []

"""What users reach through `Model.derive` is documented, and its annotations resolve."""

import dataclasses
import inspect
import typing
from functools import cached_property

import pytest

from multiedge_derive.theory.closed_forms import ClosedForm, MicrocanonicalForms
from multiedge_derive.theory.derivation import Derivation, SumMoments
from multiedge_derive.theory.limits import Capped, Limit
from multiedge_derive.theory.written_out import WrittenOut
from multiedge_derive.typeset.document import Equation, Section

PUBLIC = [Derivation, SumMoments, WrittenOut, ClosedForm, MicrocanonicalForms, Limit, Capped, Section, Equation]


def function_of(member):
    if isinstance(member, property):
        return member.fget
    return member.func if isinstance(member, cached_property) else member


@pytest.mark.parametrize("public", PUBLIC)
def test_members_have_docstrings_and_type_hints(public):
    if dataclasses.is_dataclass(public):
        _, _, attributes = public.__doc__.partition("Attributes\n")
        assert all(name in attributes for name in typing.get_type_hints(public))
    for name, member in vars(public).items():
        function = function_of(member)
        if name.startswith("_") or not inspect.isfunction(function):
            continue
        _, *parameters = inspect.signature(function).parameters
        assert set(typing.get_type_hints(function)) == {*parameters, "return"}
        assert function.__doc__
        assert all(f"{parameter} : " in function.__doc__ for parameter in parameters)

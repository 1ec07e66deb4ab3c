"""What users may rely on, as lines of text: names, arguments, flags, JSON keys and the columns of tables.

Run this file to add what is new to tests/public-surface.txt. It never takes a line away.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import typer

import multiedge as me
from multiedge.cli import app, main
from multiedge.demo import write_city

RECORD = Path(__file__).parents[1] / "public-surface.txt"
PROTOCOLS = ("__getitem__", "__iter__", "__len__")
TINY = [[0, 2, 1], [1, 0, 3], [2, 1, 0]]


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def examples(folder):
    """One object of each kind that users can get hold of, by the way that they get it. Its class is not promised."""
    edges, nodes = write_city(folder)
    network, tiny = me.read(edges, nodes=nodes), me.read(TINY)
    model = me.Model("strength", "cost")
    fit, tiny_fit = model.fit(network), me.Model("edges").fit(tiny)
    theory = me.Model("edges").derive()
    section = next(section for section in theory.sections() if section.equations)
    return {
        "Constraint": model.constraints[1],
        "Constraint.per[]": model.constraints[1].per[0],
        "Constraint.terms[]": model.constraints[1].terms[0],
        "ConvergenceError": me.ConvergenceError("message"),
        "Fit": fit,
        "Fit.certify()": tiny_fit.certify(),
        "Fit.gaussian_correction()": tiny_fit.gaussian_correction(),
        "Fit.multipliers": fit.multipliers,
        "Fit.plot": fit.plot,
        "Fit.polish()": tiny_fit.polish(20),
        "Fit.project()": tiny_fit.project("source"),
        "Fit.sample()": fit.sample(),
        "Fit.test()": fit.test(),
        "Fit.test().fitted_spread": fit.test(spread="fitted").fitted_spread,
        "Fit.test_structure()": fit.test_structure("edges"),
        "Fit.verify()": tiny_fit.verify(),
        "Law": model.law,
        "Model": model,
        "Model.derive()": theory,
        "Model.derive().capped": theory.capped,
        "Model.derive().closed_form": theory.closed_form,
        "Model.derive().limits[]": next(iter(theory.limits.values())),
        "Model.derive().microcanonical": theory.microcanonical,
        "Model.derive().moments()[]": theory.moments("edges")["edges"],
        "Model.derive().sections()[]": section,
        "Model.derive().sections()[].equations[]": section.equations[0],
        "Model.derive().written_out()": theory.written_out(2),
        "Model.enumeration()": me.Model("strength").enumeration(tiny),
        "Model.equations()": model.equations(network),
        "Model.microcanonical()": me.Model("edges").microcanonical(tiny),
        "Network": network,
    }


def members(thing):
    """The names without an underscore that the project gave to an object."""
    names = set(getattr(thing, "__dict__", ()))
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    for kind in type(thing).__mro__:
        if kind.__module__.startswith("multiedge"):
            names |= set(vars(kind))
    return sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)


def arguments(path, function):
    """A line for each way of passing an argument, and one for the arguments that cannot be left out."""
    required = []
    for position, argument in enumerate(inspect.signature(function).parameters.values(), 1):
        if argument.kind is argument.VAR_KEYWORD:
            continue
        if argument.kind is argument.VAR_POSITIONAL:
            yield f"{path}(*{argument.name})"
            continue
        if argument.default is argument.empty:
            required.append(argument.name)
        else:
            yield f"{path}({argument.name}={argument.default!r})"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{path}: argument {position} is {argument.name}"
    yield f"{path} needs ({', '.join(required)})"


def python_lines(found):
    for name in me.__all__:
        yield name
        value = getattr(me, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
        elif inspect.isfunction(value) or name in ("Constraint", "Law", "Model"):
            yield from arguments(name, value)
    for path, thing in found.items():
        for name in members(thing):
            yield f"{path}.{name}"
            if name not in PROTOCOLS and inspect.isfunction(inspect.getattr_static(thing, name)):
                yield from arguments(f"{path}.{name}", getattr(thing, name))


def column_lines(found):
    fit = found["Fit"]
    tables = {
        "compare()": me.compare(fit),
        "Fit.constraints()": fit.constraints(),
        "Fit.pairs()": fit.pairs(),
        "Fit.project().table": found["Fit.project()"].table,
        "Fit.test().calibration": found["Fit.test()"].calibration,
        "Fit.test().table": found["Fit.test()"].table,
        "Fit.test_structure()[]": found["Fit.test_structure()"]["edges"],
        "Fit.test_structure().table": found["Fit.test_structure()"].table,
        "Network.edges()": fit.network.edges(),
    }
    for path, table in tables.items():
        yield from (f"{path} has the column {column}" for column in table)


def flag_lines():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"multiedge {name}"
        for position, option in enumerate(option for option in command.params if option.param_type_name == "argument"):
            yield f"multiedge {name}: argument {position + 1} is {option.name}"
        for option in (option for option in command.params if option.param_type_name == "option"):
            value = "" if option.is_flag else " VALUE"
            yield from (f"multiedge {name} {flag}{value}" for flag in [*option.opts, *option.secondary_opts])


def json_lines(folder):
    saved = str(folder / "surface.fit")
    commands = {
        "fit": [str(folder / "edges.csv"), "--save", saved],
        "inspect": [str(folder / "edges.csv")],
        "verify": [saved],
        "verify --certify": [saved],
        "compare": [saved],
    }
    for name, inputs in commands.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            main([*name.split(), *inputs, "--json"])
        for key, value in json.loads(printed.getvalue()).items():
            yield f"multiedge {name} --json has the key {key}"
            if isinstance(value, list) and value and isinstance(value[0], dict):
                yield from (f"multiedge {name} --json has the key {key}[].{inner}" for inner in value[0])


def surface(found, folder):
    return {*python_lines(found), *column_lines(found), *flag_lines(), *json_lines(folder)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", me.MultiedgeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        lines = recorded() | surface(examples(Path(scratch)), Path(scratch))
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")

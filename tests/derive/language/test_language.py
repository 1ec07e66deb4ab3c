"""The one-line language."""

import inspect

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_solver import CONSTRAINTS, town

import multiedge as me
from multiedge_derive.language.declarations import BUILT_IN, declare
from multiedge_derive.language.parser import parse
from multiedge_derive.language.symbols import attribute
from multiedge_numeric.kernels import generate


@pytest.mark.parametrize("line", [*CONSTRAINTS, *BUILT_IN, "x = t * (source.class == 'a per b') * 1e-3 * exp(1)"])
def test_a_constraint_reads_back_from_its_own_text(line):
    assert declare(str(declare(line))) == declare(line)


def test_a_built_in_name_has_no_code_of_its_own():
    network = town().network()
    built_in = me.Model("strength", "degree").fit(network)
    spelt = me.Model("a = t per source", "b = t per target", "c = (t > 0) per node").fit(network)
    assert spelt.log_likelihood == pytest.approx(built_in.log_likelihood, rel=1e-12)


def test_sympy_and_text_declare_the_same_constraint():
    distance, team = sp.symbols("distance source.team", positive=True)
    text = declare("far = occupied * (distance > 30) + t * log(distance) per (source.team, target)")
    for far in (me.indicator(distance > 30), sp.Piecewise((1, distance > 30), (0, True))):
        assert me.Constraint("far", me.occupied * far + me.t * sp.log(distance), per=(team, "target")) == text


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("t > 0", "occupied"),
        ("t != 0", "occupied"),
        ("min(t, 1)", "occupied"),
        ("t * occupied", "t"),
        ("t > 4.5", "t >= 5"),
    ],
)
def test_equal_statistics_share_a_field(formula, plain):
    assert declare(f"x = {formula}").terms == declare(f"x = {plain}").terms


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("strenght", "Did you mean 'strength'"),
        ("t * distance", "NAME = EXPRESSION"),
        ("x = exp(t)", "outgrows the law"),
        ("x = prod(t)", "ties pairs together"),
        ("x = log(t)", "no finite value at t = 0"),
        ("x = t + 1", "does not depend on the count"),
        ("x = distance", "does not depend on the count"),
        ("x = t - t", "always zero"),
        ("x = exp(t * distance)", "inside one function"),
        ("x = t > source.capacity", "inside one function"),
        ("x = t * lgo(distance)", "Did you mean 'log'"),
        ("x = t * sorce.mass", "Did you mean 'source'"),
        ("x = t * distance^2", r"\*\*"),
        ("x = t * (a and b)", "a \\* b"),
        ("x = t * __import__('os').getcwd()", "__import__"),
        ("x = t * (lambda: 1)()", "not allowed"),
        ("x = t * source.a.b", "not allowed"),
        ("x = t # * distance", "#"),
        ("x = t / 0", "no finite"),
        ("x = t * sqrt(-1)", "no finite real"),
        ("x = t * 9**9**9", "exponent"),
        ("x = t * ((9**99)**99)**99", "digits"),
        ("x = t * exp(exp(exp(9)))", "too large|digits"),
        ("x = t * factorial(10**9)", "too large"),
        ("x = t >= 10**9", "threshold"),
        ("x = t * " + "-" * 100 + "1", "nested"),
        ("x = t" + " + t" * 2000, "characters"),
        ("x = t per", "cannot read"),
        ("x = t per t", "cannot group"),
        ("x = t per bin(distance, 5, 2)", "increasing"),
        ("x = t per (node, source.team)", "cannot mix"),
        ("x = t * node.mass per node", "'source' or 'target'"),
        ("2x = t", "a name"),
        ("total = occupied", "Two constraints"),
    ],
)
def test_what_cannot_be_declared_gets_its_reason(line, says):
    with pytest.raises(me.DeclarationError, match=says):
        me.Model(line)


@pytest.mark.parametrize(
    ("law", "says"),
    [
        ("wieghted", "Did you mean 'weighted'"),
        ("layers:0", "whole number"),
        ("a = factorial(t)", "grows too fast"),
        ("a = t", "must be positive"),
        ("a = distance", "t alone"),
        ("a = 1 on 5..2", "support"),
    ],
)
def test_a_law_that_cannot_be_summed_gets_its_reason(law, says):
    with pytest.raises(me.DeclarationError, match=says):
        me.Model(law=law)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("x = t * distnace", "'distnace'. Did you mean 'distance'"),
        ("x = t per sorce", "Did you mean 'source'"),
        ("x = t * source.mas", "Did you mean 'mass'"),
        ("x = t * mass", "source.mass or target.mass"),
        ("x = t * source.team", "is text"),
        ("x = t * (source.team == 'rde')", "Did you mean 'red'"),
        ("x = t per bin(source.team, 1)", "is text"),
    ],
)
def test_names_that_the_data_lacks(line, says):
    with pytest.raises(me.InputError, match=says):
        me.Model(line).fit(town().network())


def test_an_undirected_network_refuses_data_that_has_a_direction():
    with pytest.raises(me.InputError, match="Make it symmetric"):
        me.Model("x = t * source.mass").fit(town("undirected").network())


def test_names_never_reach_generated_code():
    name = attribute("source.secret")
    assert "secret" not in inspect.getsource(generate.lambdified((name,), (sp.log(name),)))


WORDS = [
    "t",
    "occupied",
    "distance",
    "source.mass",
    "target.team",
    "source",
    "node",
    "0",
    "1",
    "2.5",
    "99",
    "1e300",
    "1e-300",
    "'red'",
    "True",
]
MARKS = [
    "+",
    "-",
    "*",
    "/",
    "**",
    "(",
    ")",
    ",",
    "<",
    ">=",
    "==",
    "=",
    ".",
    "per",
    "log(",
    "exp(",
    "sqrt(",
    "abs(",
    "min(",
    "max(",
    "bin(",
    "factorial(",
    "[",
    "'",
    "\\",
    "\x00",
    "é",
    "lambda",
]
FORMULAS = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "*", "*", "*", "/", "**", "<", ">=", "==", "!="]),
            inner,
        ),
        st.builds("{}({})".format, st.sampled_from(["log", "exp", "sqrt", "abs", "factorial", "gamma", "-"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "binomial"]), inner, inner),
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(WORDS + MARKS), max_size=12).map(" ".join), FORMULAS))
def test_any_text_is_read_or_refused(text):
    for line in (f"x = {text}", f"x = t * {text}", f"x = t per {text}"):
        try:
            constraint = declare(line)
        except me.DeclarationError as error:
            assert 10 < len(str(error)) < 600
        else:
            assert declare(str(constraint)).per == constraint.per


@pytest.mark.parametrize(
    "formula",
    ["t % 2", "t % 2 == 0", "t % 3 != 1", "min(t % 4, (t + 1) % 2) + t * (2*t % 5 > 2)", "occupied * (t % 2 < 1)"],
)
def test_remainders_keep_their_values(formula):
    constraint = me.Constraint("x", formula)
    split = sum(term.statistic * term.coefficient for term in constraint.terms)
    wanted = [eval(formula, {"t": count, "occupied": count > 0}) for count in range(25)]
    assert [split.subs(me.t, count) for count in range(25)] == list(map(int, wanted))
    assert me.Model(str(constraint), law="layers:30").constraints[-1] == constraint


@pytest.mark.parametrize(
    ("formula", "statistics"),
    [
        ("(t > 0) * min(reverse.t, 1) / 2", ["occupied*reverse.occupied"]),
        ("occupied * (1 - reverse.occupied)", ["(reverse.t == 0)*occupied"]),
        ("t + min(t, reverse.t) * reverse.distance", ["t", "min(reverse.t, t)"]),
        ("aggregate.t > 0", ["aggregate.occupied"]),
    ],
)
def test_a_term_with_several_counts_is_one_statistic(formula, statistics):
    constraint = me.Constraint("x", formula)
    assert [term.statistic for term in constraint.terms] == list(map(parse, statistics))
    assert me.Constraint("x", constraint.expression) == constraint

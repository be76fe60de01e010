"""PRISM's language: a module for each variable, all of which move together on each action.

The language has one initial state and no discount. So a first action `start` draws the channels,
and a discount is the chance that the process goes on after a slot.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product

from .factored import LEGEND, Chances, FactoredModel, Variable, decimal


def prism_lines(model: FactoredModel, title: str) -> Iterator[str]:
    variables, actions = model.variables(), model.actions()
    ends = [f"slot={int(model.horizon)}"] if model.horizon != math.inf else []
    ends += ["stage=2"] if model.discount < 1 else []
    yield f"// {title}"
    if ends:
        yield '// The optimum\'s value is Rmax=? [F "goal"]'
    else:
        yield "// This never ends, and Storm and PRISM find no long-run average of a POMDP."
        yield "// For them, write it again with a horizon or a discount."
    yield "// on_U is 1 while user U's channel is ON."
    yield f"// feedback_U_A is for its packet of A+1 slots ago: {LEGEND}."
    yield "pomdp\n"
    yield "observables stage, slot endobservables"
    for x in variables:
        if 0 < x.seen_from < x.size:
            yield f'observable "heard_{x.name}" = ({x.name}>={x.seen_from} ? {x.name} : 0);'
    yield f"formula over = {' | '.join(ends) or 'false'};"
    yield 'label "goal" = over;\n'

    yield "module control\n  stage : [0..2] init 0; // 0 before the first slot, 2 once stopped"
    yield "  [start] stage=0 -> (stage'=1);"
    going_on = {1: model.discount, 2: 1 - model.discount} if model.discount < 1 else {1: 1.0}
    for label in actions:
        yield f"  [{label}] stage=1 & !over -> {_updates('stage', going_on)};"
    yield "  [finish] over -> true;\nendmodule\n"
    for variable in variables:
        yield from _module(variable, model, variables)

    yield 'rewards "throughput"'
    for label, users in actions.items():
        terms = (
            f"(on_{u}=1 ? {decimal(model.reward(u, 1))} : {decimal(model.reward(u, 0))})"
            for u in users
        )
        yield f"  [{label}] true : {' + '.join(terms)};"
    yield "endrewards"


def _updates(name: str, chances: Chances) -> str:
    return " + ".join(f"{decimal(odds)}:({name}'={value})" for value, odds in chances.items())


def _module(variable: Variable, model: FactoredModel, others: Iterable[Variable]) -> Iterator[str]:
    name, sizes = variable.name, {x.name: x.size for x in others}
    yield f"module of_{name}\n  {name} : [0..{max(variable.size - 1, 1)}] init 0;"
    yield f"  [start] true -> {_updates(name, variable.start)};"
    for label, users in model.actions().items():
        for values in product(*(range(sizes[parent]) for parent in variable.parents)):
            guard = " & ".join(f"{x}={y}" for x, y in zip(variable.parents, values, strict=True))
            yield f"  [{label}] {guard} -> {_updates(name, variable.move(users, *values))};"
    yield "endmodule\n"

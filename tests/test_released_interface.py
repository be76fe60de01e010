"""What a release offered keeps working.

`fixtures/interface_*.json` lists a release's names, parameters, members, commands and flags.
Running this file as a script prints the list of the arqcube that is installed.
"""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import pytest
import typer

from arqcube import analysis, kernels, pipeline
from arqcube.pipeline.cli.app import build_app

RECORDS = sorted((Path(__file__).parent / "fixtures").glob("interface_*.json"))
DOCUMENTED = {kernels.DelayLaw: ["label", "spec"]}  # its other members are the solvers' own


def describe_call(name, function):
    """Yield each way to pass a parameter, and each default that a caller may rely on."""
    for place, x in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {x.name}"
        if x.kind == x.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {x.name} at {place}"
        if isinstance(x.default, int | float | str):
            yield f"{name} has {x.name}={x.default!r}"
        if x.default is not x.empty:
            yield f"{name} may omit {x.name}"


def describe(name, thing):
    yield name
    if not isinstance(thing, type):
        yield from describe_call(name, thing)
        return
    yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-1])
    if issubclass(thing, Exception):
        return
    if issubclass(thing, enum.Enum):  # its signature is Python's own, and differs by version
        yield from (f"{name}({x.value!r}) is {x.name}" for x in thing)
    else:
        yield from describe_call(name, thing)
    fields = [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    members = DOCUMENTED.get(thing) or [*fields, *(x for x in dir(thing) if x[0] != "_")]
    for member in members:
        yield f"{name}.{member}"
        if inspect.isfunction(method := getattr(thing, member, None)):
            yield from describe_call(f"{name}.{member}", method)


def interface():
    for package in (analysis, kernels, pipeline):
        for name in package.__all__:
            yield from describe(f"{package.__name__}.{name}", getattr(package, name))
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = (flag for x in command.params for flag in (*x.opts, *x.secondary_opts))
        yield from (f"arqcube {name} {flag}" for flag in flags if flag.startswith("-"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_nothing_released_is_gone(record):
    assert set(json.loads(record.read_text())) - set(interface()) == set()


if __name__ == "__main__":
    print(json.dumps(sorted(set(interface())), indent=0))

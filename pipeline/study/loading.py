"""A study, read and checked before any work starts."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...analysis.results.schema import AXES
from ...kernels.errors import InputError
from ...kernels.model.parsing import as_list, parse_number, parse_probability, show
from ...kernels.solvers.request import Settings
from .. import mistakes
from ..notation import WrongKeyError, join_arguments, match_keys
from .blocks import GridReader, build_blocks
from .channels import Axes
from .cluster import check_cluster
from .composition import KEYS, compose
from .consistency import check_blocks
from .definition import Study
from .files import Document, open_study
from .interpolation import UNRESOLVED
from .overrides import Override, parse_overrides

_ONE_SEED = (
    "Each simulated cell is the mean of many independent runs, and has its own 95% interval in "
    "lower and upper. For a replicate, run again with seed=1 and another --store"
)


def load_study(
    study: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Study:
    """Read and check a study, without computing anything.

    Args:
        study: The name of a shipped study, the path of a YAML file, or a mapping with the content
            of such a file.
        overrides: Changes as on the command line, such as `"grid.N=[2,3]"` or `"cluster=slurm"`.

    Returns:
        The study, for `plan_study` and `run_study`. Its `config` is the resolved configuration.

    Raises:
        InputError: It names every mistake, with its file and line.

    >>> load_study("quickstart", ["grid.N=[2,3]"]).config["grid"]["N"]
    [2, 3]
    """
    document: Document | None = None
    parsed: list[Override] = []
    unresolved = False

    def describe(mistake: InputError) -> str | None:
        nonlocal unresolved
        if UNRESOLVED in str(mistake):
            unresolved = True
        elif unresolved and "${" in str(mistake):
            return None  # the same value, once more
        return f"{_locate(mistake, document, parsed) if document else ''}{mistake}"

    with mistakes.collecting(describe):
        parsed = parse_overrides(overrides or (), (*KEYS, "study"))
        if isinstance(study, str) and study.startswith("study=") and not os.path.exists(study):  # noqa: PTH110
            study = study.removeprefix("study=")
        for override in parsed:
            if override.path == ("study",):
                study = override.value
        parsed = [override for override in parsed if override.path != ("study",)]
        document = open_study(study)
        return _build(document, compose(document, parsed), parsed)


def load_cluster(arguments: Sequence[str]) -> tuple[dict[str, Any] | None, list[str]]:
    """Return the checked settings of any `cluster` overrides, and the other arguments."""
    overrides: list[str] = []
    others: list[str] = []
    for argument in join_arguments(arguments):
        named = re.match(r"[+~]*cluster *([.=]|$)", argument, re.IGNORECASE)
        (overrides if named else others).append(argument)
    if not overrides:
        return None, list(arguments)
    with mistakes.collecting():
        config = compose(open_study({}), parse_overrides(overrides, KEYS))
        return check_cluster(config["cluster"]), others


def _locate(error: InputError, document: Document, overrides: list[Override]) -> str:
    """Return the file and line of the field with which a message opens, if it came from there."""
    field = getattr(error, "field", None) or re.split(r":? ", str(error))[0]
    field = field.lower()
    if "=" in field or (isinstance(error, WrongKeyError) and field not in document.lines):
        return ""  # it was typed in an override, or in another file
    dotted = re.sub(r"\[(\d+)\]", r".\1", field) + "."
    for override in overrides:
        changed = ".".join(override.path).lower() + "."
        if dotted.startswith(changed) or changed.startswith(dotted):
            return ""
    while field and field not in document.lines:
        field = re.sub(r"(^|[.\[])[^.\[]*$", "", field)
    return f"{document.path}, line {document.lines[field]}: " if field else ""


def _build(document: Document, config: dict[str, Any], overrides: list[Override]) -> Study:
    settings = _settings(config)
    cluster = check_cluster(config["cluster"])

    reader = GridReader(document.folders)
    grid = reader.grid(config["grid"])
    cases = [] if config.get("cases") is None else reader.cases(config["cases"])
    _refuse_idle_overrides(overrides, cases)
    blocks = build_blocks(grid, cases, reader.meanings)
    meanings = {
        axis: {label: known[label] for block in blocks for label in block.axes[axis]}
        for axis, known in reader.meanings.items()
    }
    specs = {
        axis: {label: _spec(meaning, label) for label, meaning in known.items()}
        for axis, known in reader.meanings.items()
        if axis != "policy"
    } | {"policy": reader.policy_reader.specs}
    check_blocks(blocks, meanings, settings)

    users = max((N for block in blocks for N in block.N), default=0)
    start = config.get("start")
    if isinstance(start, str) and start.lower() == "steady":
        start = None
    start = _by_user(start, "start", users, parse_probability)
    offsets = {}
    with mistakes.noting():
        offsets = match_keys(config.get("offsets") or {}, ("p", "r"), "offsets")
    offsets = {
        axis: _by_user(offsets.get(axis), f"offsets.{axis}", users, _offset) for axis in ("p", "r")
    }

    name = _check_name(config.get("name") or document.name)
    resolved = {
        "name": name,
        "description": config.get("description"),
        "grid": describe_axes(grid, specs),
        "cases": [describe_axes(case, specs) for case in cases] or None,
        "start": start or "steady",
        "offsets": offsets if any(offsets.values()) else None,
        **dataclasses.asdict(settings),
        "cluster": cluster,
    }
    return Study(
        name,
        blocks,
        meanings,
        specs,
        start,
        offsets["p"],
        offsets["r"],
        settings,
        cluster,
        _as_json(resolved),
    )


def _settings(config: dict[str, Any]) -> Settings:
    settings = Settings()
    for name in (field.name for field in dataclasses.fields(Settings)):
        value = config.get(name)
        if name == "seed" and len(as_list(value) or ()) > 1:
            mistakes.note(InputError(f"seed takes one number, not {show(value)}. {_ONE_SEED}"))
            continue
        if name == "per_user" and isinstance(value, str):
            value = {"yes": True, "on": True, "no": False, "off": False}.get(value.lower(), value)
        if value is not None:
            with mistakes.noting():
                settings = dataclasses.replace(settings, **{name: value})
    return settings


def _refuse_idle_overrides(overrides: list[Override], cases: list[Axes]) -> None:
    for path, _, _ in overrides:
        axis = path[1] if path[0] == "grid" and len(path) > 1 else None
        if cases and axis not in ("delay", None) and all(axis in case for case in cases):
            message = f"grid.{axis} has no effect, since every case fixes {axis}: override cases"
            mistakes.note(InputError(message))


def _offset(value: object, field: str) -> float:
    offset = parse_number(value, field)
    if abs(offset) > 1:
        raise InputError(f"{field} must lie in [-1, 1], not {show(value)}")
    return offset


def _by_user(
    spec: object, field: str, users: int, parse: Callable[[object, str], float]
) -> tuple[float, ...] | None:
    if spec is None:
        return None
    entries = as_list(spec)
    if entries is None:
        steady = "`steady` or " if field == "start" else ""
        message = f"{field} must be {steady}a list with one entry per user, not {show(spec)}"
        mistakes.note(InputError(message))
        return None
    if len(entries) < users:
        mistakes.note(InputError(f"{field} has {len(entries)} entries, too few for N={users}"))
    values = []
    for user, entry in enumerate(entries):
        with mistakes.noting():
            values.append(parse(entry, f"{field}[{user}]"))
    return tuple(values)


def _check_name(name: object) -> str:
    text = str(name)
    if re.search(r"[/\\\x00]", text) or not text.strip(". "):
        mistakes.note(InputError(f"name must be fit for a folder under results/, not {show(name)}"))
    return text


def describe_axes(axes: Axes, specs: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return axes in a form that reads back as the same axes."""
    described: dict[str, Any] = {}
    for axis, values in axes.items():
        if axis == "policy":
            described[axis] = [specs[axis][label] for label in values]
        elif axis in specs:
            described[axis] = {label: specs[axis][label] for label in values}
        elif unit := AXES[axis].unit:
            described[axis] = [f"{x!r}{unit}" if math.isfinite(x) else x for x in values]
        else:
            described[axis] = list(values)
    return described


def _spec(meaning: Any, label: str) -> Any:
    """Under a label that is also a delay form's name, only a mapping is plainly a law."""
    spec = getattr(meaning, "spec", meaning)
    if label.lower() not in ("uniform", "geometric") or not isinstance(spec, list | int):
        return spec
    return {"pmf": spec} if isinstance(spec, list) else {"uniform": [spec, spec]}


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)

"""From a study and its overrides to one plain configuration.

Hydra composes the defaults, the config groups and the study. The axes and the overrides' values go
on top, because Hydra would merge two axes where one must replace the other, and its grammar knows
neither `1/3` nor `[0.5 0.5]` nor a path with an accent.
"""

import copy
import dataclasses
import threading
from pathlib import Path
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from ...kernels.solvers.request import Settings
from .. import mistakes
from ..notation import match_key, match_keys
from .definition import AXES
from .files import SHIPPED, Document, find_choice, open_study, read_document, shipped
from .interpolation import interpolate
from .overrides import Override, apply_override

KEYS = (
    *("name", "description", "grid", "cases", "start", "offsets"),
    *(field.name for field in dataclasses.fields(Settings)),
    "cluster",
)
_REPLACED_WHOLE = ("cases", "start", "offsets")
_MAX_DEPTH = 20
_ONE_FILE_CHOICES = (["cluster=local"], ["cluster=none"])
_REMEMBERED = 64
_hydra_lock = threading.Lock()
_composed: dict[str, dict[str, Any]] = {}


def compose(document: Document, overrides: list[Override]) -> dict[str, Any]:
    """Return the configuration, with every key in its own spelling and nothing left to resolve."""
    study, folders = _with_bases(document, 0), document.folders
    grid, cluster = study.pop("grid", {}), study.pop("cluster", "local")
    whole = {key: study.pop(key) for key in _REPLACED_WHOLE if key in study}
    values = []
    for override in overrides:
        if override.path == ("cluster",) and not override.delete:
            cluster = _choose_cluster(override.value, cluster, folders)
        elif override.path == ("grid", "delay") and _names_delays(override.value, folders):
            grid["delay"] = override.value
        else:
            values.append(override)

    kind, settings = _cluster_settings(cluster, folders)
    choices = [f"cluster={kind or 'local'}"]
    if _names_delays(grid.get("delay"), folders):
        name = grid.pop("delay")
        if own := find_choice("delay", name, folders):
            grid["delay"] = own.data
        else:
            choices.append(f"delay@grid.delay={name.lower()}")

    config = _compose_with_hydra(study, choices) | whole
    config["grid"] |= grid
    config["cluster"] = _merge(config["cluster"], settings, "cluster") if kind else {}
    defaults = {"cluster": dict(config["cluster"])}
    for override in values:
        with mistakes.noting():
            apply_override(config, override)
    config["grid"] = match_keys(config.get("grid") or {}, AXES, "grid")
    if (other := config.get("cluster", {}).get("kind", kind)) != kind:
        mistakes.note(InputError(f"cluster.kind cannot be overridden: write cluster={other}"))
    if kind is None or other != kind:
        config["cluster"] = {}  # there is nothing to hold its settings against
    else:
        config["cluster"] = _merge(defaults["cluster"], config.get("cluster", {}), "cluster")
    return interpolate(config)


def _with_bases(document: Document, depth: int) -> dict[str, Any]:
    """Return a study on top of what its `defaults` list names."""
    if depth > _MAX_DEPTH:
        raise InputError(f"defaults of {document.path} lead back to the same file")
    data = dict(document.data)
    strays = {key: data.pop(key) for key in list(data) if key.lower() in map(str.lower, AXES)}
    for key in strays:
        mistakes.note(InputError(f"{key} is an axis: indent it under `grid:`"))
    study = match_keys(data, (*KEYS, "defaults"), "the study")
    grid = match_keys(strays, AXES, "grid") | match_keys(study.get("grid") or {}, AXES, "grid")
    entries = study.pop("defaults", None) or []
    merged: dict[str, Any] = {"grid": {}}
    for entry in entries if isinstance(entries, list) else [entries]:
        choices = entry if isinstance(entry, dict) else {"study": entry}
        for typed, name in choices.items():
            group = typed.removeprefix("override ").strip(" /")
            group = match_key(group, ("study", "delay", "cluster"), "defaults")
            if group == "delay":
                merged["grid"]["delay"] = name
            elif group == "cluster":
                merged["cluster"] = name
            elif name != "_self_":
                base = _with_bases(open_study(name, document.folders), depth + 1)
                base.pop("name", None)
                merged |= base | {"grid": merged["grid"] | base["grid"]}
    if "cluster" in study:
        inherited = merged.get("cluster", "local")
        study["cluster"] = _choose_cluster(study["cluster"] or {}, inherited, document.folders)
    return merged | study | {"grid": merged["grid"] | grid}


def _names_delays(value: object, folders: tuple[Path, ...]) -> bool:
    return isinstance(value, str) and (
        value.lower() in shipped("delay") or find_choice("delay", value, folders) is not None
    )


def _choose_cluster(choice: Any, before: Any, folders: tuple[Path, ...]) -> dict[str, Any]:
    """Return a cluster choice, which keeps the earlier settings unless it is of another kind."""
    kind_before, settings_before = _cluster_settings(before, folders)
    kind, settings = _cluster_settings(choice, folders, kind_before)
    return {**(settings_before if kind == kind_before else {}), **settings, "kind": kind}


def _cluster_settings(
    choice: Any, folders: tuple[Path, ...], default: str | None = "local"
) -> tuple[str | None, dict[str, Any]]:
    """Return the shipped kind that a choice builds on, and the settings that it changes.

    The kind is None once a mistake in it has been noted.
    """
    if isinstance(choice, str):
        own = (
            None
            if choice.lower() in shipped("cluster")
            else find_choice("cluster", choice, folders)
        )
        choice, default = own.data if own else {"kind": choice}, "local"
    if not isinstance(choice, dict):
        mistakes.note(InputError(f"cluster must be a name or a mapping, not {show(choice)}"))
        return None, {}
    settings = {key.lower(): value for key, value in choice.items()}
    bases = settings.pop("defaults", None)
    kind = settings.pop("kind", bases[0] if isinstance(bases, list) and bases else default)
    if kind is not None and str(kind).lower() in (kinds := shipped("cluster")):
        return kind.lower(), settings
    if kind is not None or not mistakes.count():
        known = f"the kinds are {', '.join(kinds)}.{suggest(kind, kinds)}"
        mistakes.note(InputError(f"cluster {show(kind)} is unknown; {known}"))
    return None, {}


def _merge(defaults: dict[str, Any], given: object, owner: str) -> dict[str, Any]:
    """Lay settings over defaults. A key must be among the defaults, unless those are empty."""
    if isinstance(given, dict) and not defaults:
        return given
    merged = dict(defaults)
    for key, value in match_keys(given, defaults, owner).items():
        nested = isinstance(defaults[key], dict)
        if nested and key == "options" and isinstance(value, dict):
            merged[key] = value
        else:
            with mistakes.noting():
                field = f"{owner}.{key}"
                merged[key] = _merge(defaults[key], value or {}, field) if nested else value
    return merged


def _compose_with_hydra(study: dict[str, Any], choices: list[str]) -> dict[str, Any]:
    """Hydra takes a tenth of a second, which a loop over many small studies would notice."""
    study = {key: value.item() if hasattr(value, "item") else value for key, value in study.items()}
    question = repr((study, choices))
    with _hydra_lock:
        if question not in _composed:
            if len(_composed) >= _REMEMBERED:
                _composed.clear()
            _composed[question] = _composed_afresh(study, choices)
        return copy.deepcopy(_composed[question])


def _composed_afresh(study: dict[str, Any], choices: list[str]) -> dict[str, Any]:
    if choices in _ONE_FILE_CHOICES and all(map(_is_plain_value, study.values())):
        return _laid_over_defaults(study, choices[0].removeprefix("cluster="))
    from .config_groups import ask_hydra

    return ask_hydra(study, choices)


def _is_plain_value(value: object) -> bool:
    """OmegaConf gives `???` and `${` a meaning of their own."""
    if isinstance(value, str):
        return "???" not in value and "${" not in value
    return value is None or type(value) in (bool, int, float)


def _laid_over_defaults(study: dict[str, Any], cluster: str) -> dict[str, Any]:
    """Return what Hydra would. Loading it takes a quarter of a run of a million closed forms."""

    def read(name: str) -> dict[str, Any]:
        return read_document(SHIPPED / f"{name}.yaml", "shipped file").data

    config = read("config")
    groups = (entry for entry in config.pop("defaults") if isinstance(entry, dict))
    delay = next(entry["delay@grid.delay"] for entry in groups if "delay@grid.delay" in entry)
    config["grid"]["delay"] = read(f"delay/{delay}")
    return config | {"cluster": read(f"cluster/{cluster}")} | study

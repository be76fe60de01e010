"""The policy axis, with users' own policies named by `_target_`."""

import contextlib
import importlib
import inspect
import linecache
import pkgutil
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.assumption import parse_assumption
from ...kernels.model.parsing import show, suggest
from ...kernels.policies.catalog import POLICIES, custom_policy, get_policy
from ...kernels.policies.policy import Policy
from .. import mistakes
from .axes import add_labelled, check_label, entries_of

_SCORE_ARGUMENTS = 4


class PolicyReader:
    """Reads policy axes, and compiles each of a user's functions once."""

    def __init__(self, folders: tuple[Path, ...]) -> None:
        self._folders = folders
        self.policies: dict[str, Policy] = {}
        self.specs: dict[str, Any] = {}
        self._seen: dict[str, str] = {}
        self._mistaken: set[str] = set()

    def axis(self, spec: object, field: str) -> tuple[str, ...]:
        """Return the labels of a name, a `_target_`, `{label: ...}`, or a list of those."""
        if isinstance(spec, str) and "," in spec:
            spec = f"[{spec.strip('[]')}]"
        labels = []
        for entry, where in entries_of(spec, field):
            if isinstance(entry, dict) and entry and not _has_target(entry):
                labels += [self._add(inner, f"{where}.{key}", key) for key, inner in entry.items()]
            elif isinstance(entry, str) and self._are_labels(entry.split()):
                labels += [self._add(word, where, None) for word in entry.split()]
            else:
                labels.append(self._add(entry, where, None))
        return tuple(dict.fromkeys(filter(None, labels)))

    def _are_labels(self, words: list[str]) -> bool:
        return bool(words) and all(word.lower() in POLICIES for word in words)

    def _add(self, spec: Any, field: str, label: str | None) -> str | None:
        """Return a policy's label, or None if it has a mistake that has been noted."""
        if isinstance(spec, str) and spec in self._mistaken:
            return None
        with mistakes.noting():
            return self._record(spec, field, label)
        if isinstance(spec, dict):
            self._mistaken.add(str(spec.get("label", label)))
        return None

    def _record(self, spec: Any, field: str, label: str | None) -> str:
        if isinstance(spec, str) and label is None and spec in self.policies:
            return spec
        seen = repr((label, spec))
        if isinstance(spec, dict) and seen in self._seen:
            return self._seen[seen]
        if isinstance(spec, dict) and "assumed" in spec:
            self._seen[seen] = self._assuming(spec, field, label)
            return self._seen[seen]
        policy = self._custom(spec, field, label) if isinstance(spec, dict) else None
        policy = policy or _built_in(spec, field, label)
        if policy.custom and check_label(policy.name, field).lower() in POLICIES:
            raise InputError(f"{field} cannot take the built-in name {policy.name!r} as its label")
        add_labelled(self.policies, policy.name, policy, field)
        self.specs[policy.name] = policy.name
        if policy.custom:
            named = spec if isinstance(spec, dict) else {}
            self.specs[policy.name] = {**named, "label": policy.name}
        self._seen[seen] = policy.name
        return policy.name

    def _assuming(self, spec: dict[str, Any], field: str, label: str | None) -> str:
        """Record a policy that takes the link to be another, and return its label."""
        rest = {key: x for key, x in spec.items() if key != "assumed"}
        if (given := rest.get("label", label)) is None:
            raise InputError(
                f"{field} needs a label, as in {{label: tuned, name: greedy, assumed: ...}}"
            )
        if (label := check_label(given, field)).lower() in POLICIES:
            raise InputError(f"{field} cannot take the built-in name {label!r} as its label")
        if "_target_" in rest:
            policy = self._custom(rest, field, label)
        elif rest.keys() - {"label"} == {"name"}:
            policy = _built_in(rest["name"], f"{field}.name", None)
        else:
            raise InputError(
                f"{field} takes label, assumed, and name or _target_, not {show(spec)}"
            )
        assumed = parse_assumption(spec["assumed"], f"{field}.assumed")
        add_labelled(self.policies, label, policy.assuming(assumed), field)
        self.specs[label] = rest | {"label": label, "assumed": assumed.spec}
        return label

    def _custom(self, spec: dict[str, Any], field: str, label: str | None) -> Policy:
        own = {key.lower(): key for key in spec}
        target = spec.get(own.get("_target_", ""))
        if not isinstance(target, str) or not all(target.replace(":", ".").rpartition(".")):
            raise InputError(f"{field} needs `_target_: module.function`, not {show(spec)}")
        label = spec.get(own.get("label") or own.get("name") or "", label)
        reserved = ("_target_", "_partial_", "label", "name")
        arguments = {key: value for key, value in spec.items() if key.lower() not in reserved}
        with _searching(self._folders):
            function = _with_arguments(_locate(target, self._folders, field), arguments, field)
            return custom_policy(function, None if label is None else check_label(label, field))


def _has_target(spec: dict[str, Any]) -> bool:
    return any(key.lower().strip("_") in ("target", "label", "assumed") for key in spec)


def _built_in(spec: object, field: str, label: str | None) -> Policy:
    if callable(spec):
        return custom_policy(spec, label)
    try:
        policy = get_policy(label if spec is None else spec)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
    if label is not None and label.lower() != policy.name.lower():
        raise InputError(f"{field} cannot rename the policy {policy.name!r}")
    return policy


@contextlib.contextmanager
def _searching(folders: tuple[Path, ...]) -> Iterator[None]:
    """Let modules in `folders` be imported, then forget them, so that later edits are seen."""
    path, writes, known = list(sys.path), sys.dont_write_bytecode, set(sys.modules)
    sys.path += map(str, folders)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, writes
        for name in set(sys.modules) - known:
            file = getattr(sys.modules[name], "__file__", None) or ""
            stems = [str(folder / name.partition(".")[0]) for folder in folders]
            if any(file == f"{stem}.py" or Path(file).is_relative_to(stem) for stem in stems):
                del sys.modules[name]
        linecache.checkcache()


def _locate(target: str, folders: tuple[Path, ...], field: str) -> Any:
    module, _, name = target.replace(":", ".").rpartition(".")
    parts = module.removesuffix(".py").split(".")
    files = [folder.joinpath(*parts[:-1], f"{parts[-1]}.py") for folder in folders]
    file = next((file for file in files if file.is_file()), None)
    if file is None or (len(parts) > 1 and (file.parent / "__init__.py").exists()):
        try:
            return pkgutil.resolve_name(f"{'.'.join(parts)}.{name}")
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{field}._target_ {target!r} cannot be imported, from {files[0].name} beside the "
                f"study or in the working folder, or from an installed package: "
                f"{type(error).__name__}: {error}"
            ) from None
    members = _execute(file, field)
    if name not in members:
        raise InputError(f"{field}._target_: {file} has no {name!r}.{suggest(name, members)}")
    return members[name]


def _execute(file: Path, field: str) -> dict[str, Any]:
    """Run a file's present text. An import could find stale bytecode, or a namesake module."""
    module = types.ModuleType("arqcube_user_policy")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    linecache.cache.pop(str(file), None)
    try:
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(
            f"{field}._target_: {file}, line {line}: {type(error).__name__}: {error}"
        ) from None
    return vars(module)


def _with_arguments(function: Any, arguments: dict[str, Any], field: str) -> Any:
    """Return a copy of a function, with `arguments` as the defaults of its further parameters."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        return function
    code = function.__code__
    if not arguments and not code.co_kwonlyargcount:
        return function
    further = list(inspect.signature(function).parameters.values())[_SCORE_ARGUMENTS:]
    for name in ("queue", "age"):  # the simulator gives these
        further = further[1:] if further and further[0].name == name not in arguments else further
    names = [parameter.name for parameter in further]
    for key, value in arguments.items():
        if key not in names:
            raise InputError(
                f"{field}.{key} is not a parameter of {function.__name__}."
                f"{suggest(key, [*names, 'label'])}"
            )
        if not isinstance(value, int | float):
            raise InputError(f"{field}.{key} must be a number, not {show(value)}")
    values = {x.name: arguments.get(x.name, x.default) for x in further}
    for name, value in values.items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{field} must give {name}")
    # numba binds keyword-only parameters wrongly, so they become plain ones.
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    defaults = tuple(values.values())
    return types.FunctionType(
        code, function.__globals__, function.__name__, defaults, function.__closure__
    )

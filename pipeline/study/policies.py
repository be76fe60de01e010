"""The policy axis: built-in policies, users' own by `_target_`, and sweeps of their parameters."""

import math
from itertools import product
from pathlib import Path
from typing import Any

from ...analysis.results.sweeps import swept_label
from ...kernels.errors import InputError
from ...kernels.model.assumption import parse_assumption
from ...kernels.model.parsing import as_list, parse_number, show
from ...kernels.policies.catalog import POLICIES, custom_policy, get_policy
from ...kernels.policies.policy import Policy, Rule
from ...kernels.schedulers.as_policy import SchedulerPolicy, check_class
from .. import mistakes
from .axes import add_labelled, check_label, entries_of, expand_range
from .targets import Target, locate, modules_of, searching

MAX_SWEEP = 1000  # policies from one entry

_RESERVED = ("_target_", "_partial_", "label", "name", "assumed")

Entry = dict[str, Any]


class PolicyReader:
    """Reads policy axes, and compiles each of a user's functions once."""

    def __init__(self, folders: tuple[Path, ...]) -> None:
        self._folders = folders
        self.policies: dict[str, Policy] = {}
        self.specs: dict[str, Any] = {}
        self._seen: dict[str, list[str]] = {}
        self._swept: dict[str, list[str]] = {}
        self._mistaken: set[str] = set()

    def axis(self, spec: object, field: str) -> tuple[str, ...]:
        """Return the labels of a name, an entry, `{label: ...}`, or a list of those."""
        if isinstance(spec, str) and "," in spec:
            spec = f"[{spec.strip('[]')}]"
        labels = []
        for entry, where in entries_of(spec, field):
            if isinstance(entry, dict) and entry and not _is_entry(entry):
                for key, inner in entry.items():
                    labels += self._add(inner, f"{where}.{key}", key)
            elif isinstance(entry, str) and self._are_labels(entry.split()):
                for word in entry.split():
                    labels += self._add(word, where, None)
            else:
                labels += self._add(entry, where, None)
        return tuple(dict.fromkeys(labels))

    def _are_labels(self, words: list[str]) -> bool:
        return bool(words) and all(word.lower() in POLICIES for word in words)

    def _add(self, spec: Any, field: str, label: str | None) -> list[str]:
        """Return an entry's labels, or none if it has a mistake that has been noted."""
        if isinstance(spec, str) and spec in self._mistaken:
            return []
        with mistakes.noting():
            return self._record(spec, field, label)
        if isinstance(spec, dict):
            self._mistaken.add(str(spec.get("label", label)))
        return []

    def _record(self, spec: Any, field: str, label: str | None) -> list[str]:
        if isinstance(spec, str) and label is None and spec in self.policies:
            return [spec]
        if isinstance(spec, str) and label is None and spec in self._swept:
            return self._swept[spec]
        if not isinstance(spec, dict):
            policy = _built_in(spec, field, label)
            written = {"label": policy.name} if policy.custom else policy.name
            return [self._keep(policy.name, policy, written, field)]
        if (seen := repr((label, spec))) not in self._seen:
            entry = {k.lower() if k.lower() in _RESERVED else k: x for k, x in spec.items()}
            with searching(self._folders):
                self._seen[seen] = self._entry(entry, field, label)
        return self._seen[seen]

    def _keep(self, label: str, policy: Policy, written: Any, field: str) -> str:
        built_in = POLICIES.get(check_label(label, field).lower())
        if built_in and built_in.key != policy.key:
            raise InputError(f"{field} cannot take the built-in name {label!r} as its label")
        add_labelled(self.policies, label, policy, field)
        self.specs[label] = written
        return label

    def _entry(self, entry: Entry, field: str, key: str | None) -> list[str]:
        """Record a policy for each combination of the values that an entry lists."""
        target = self._target(entry, field, key)
        given = entry.get("label", entry.get("name", key) if target else key)
        if given is None and "assumed" in entry:
            raise InputError(
                f"{field} needs a label, as in {{label: tuned, name: greedy, assumed: ...}}"
            )
        if target:
            usual = str(getattr(target.found, "__name__", target.member))
        else:
            usual = _built_in(entry.get("name", key), f"{field}.name", None).name
            entry = entry | {"name": usual}
        base = check_label(usual if given is None else given, field)
        if "assumed" in entry:
            entry = entry | {"assumed": parse_assumption(entry["assumed"], f"{field}.assumed").spec}

        parameters = {name: x for name, x in entry.items() if name not in _RESERVED}
        # A built-in name alone stands for the policy's defaults, so any other value is shown.
        shows_all = not target and base.lower() in POLICIES
        lists = {
            name: _sweep(value, f"{field}.{name}")
            for name, value in parameters.items()
            if shows_all or isinstance(value, dict) or as_list(value) is not None
        }
        if (count := math.prod(map(len, lists.values()))) > MAX_SWEEP:
            raise InputError(f"{field} sweeps {count:,} policies; the limit is {MAX_SWEEP:,}")
        labels = []
        for chosen in product(*lists.values()):
            values = dict(zip(lists, chosen, strict=True))
            label = swept_label(base, dict(sorted(values.items())))
            if target:
                policy = self._own(target, label, parameters | values, field)
            else:
                policy = _configured(POLICIES[usual], parameters | values, field)
            policy = policy.assuming(entry["assumed"]) if "assumed" in entry else policy
            labels.append(self._keep(label, policy, entry | values | {"label": label}, field))
        self._swept.setdefault(base, []).extend(labels if base not in POLICIES else ())
        return labels

    def _target(self, entry: Entry, field: str, key: str | None) -> Target | None:
        """Return what an entry's `_target_` names, or None for a built-in policy."""
        named = "name" in entry or str(key).lower() in POLICIES
        if named and not any(
            name.lower().strip("_") == "target" and name != "target" for name in entry
        ):
            return None
        target = entry.get("_target_")
        if not isinstance(target, str) or not all(target.replace(":", ".").rpartition(".")):
            raise InputError(
                f"{field} needs `_target_: module.function`, or a built-in policy's name, "
                f"not {show(entry)}"
            )
        return locate(target, self._folders, field)

    def _own(self, target: Target, label: str, parameters: Entry, field: str) -> Policy:
        if isinstance(target.found, type):
            check_class(target.found, parameters, field)
            return SchedulerPolicy(
                label,
                Rule.RANKING,
                member=target.member,
                modules=modules_of(target, self._folders),
                keywords=tuple(parameters.items()),
            )
        return _of_score(target.found, label, parameters, field)


def _is_entry(spec: dict[str, Any]) -> bool:
    """Tell an entry from a mapping of labels to entries."""
    marked = any(key.lower().strip("_") in ("target", "label", "assumed") for key in spec)
    return marked or isinstance(spec.get("name"), str)


def _sweep(spec: object, field: str) -> list[float]:
    """Return the distinct values of a number, a range, or a list of either. Counts stay ints."""
    values: list[float] = []
    for entry, where in entries_of(spec, field):
        if isinstance(entry, dict):
            listed = expand_range(entry, where)
            whole = all(type(x) is int for x in entry.values()) and all(x % 1 == 0 for x in listed)
            values += [int(x) if whole else parse_number(x, where) for x in listed]
        else:
            values.append(entry if isinstance(entry, int) else parse_number(entry, where))
    return list(dict.fromkeys(values))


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


def _configured(policy: Policy, parameters: Entry, field: str) -> Policy:
    """Return a built-in policy with some values of its parameters."""
    try:
        return policy.with_parameters(**parameters)
    except InputError as error:
        raise InputError(f"{field}.{error}") from None


def _of_score(function: Any, label: str, parameters: Entry, field: str) -> Policy:
    own = {name: value for name, value in parameters.items() if name != "rest_below"}
    try:
        return custom_policy(
            function, label, rest_below=parameters.get("rest_below"), parameters=own
        )
    except InputError as error:
        about_a_key = str(error).split()[0] in parameters
        raise InputError(f"{field}{'.' if about_a_key else ': '}{error}") from None

"""What is fixed for a store, and what its labels mean."""

import json
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ....analysis.results.schema import AXES, LABEL_AXES
from ....kernels.errors import InputError
from ..rows.segments import json_checksum
from ..rows.space import refuse_unknown_axes

FORMAT_VERSION = 3
_LONGEST_KEY = 500


@dataclass(frozen=True)
class Manifest:
    """`fixed` holds start, offsets and seed, as JSON data.

    `labels` gives by axis the key of what each label stands for, such as its `DelayLaw.key`. The
    policy axis is apart, since a policy's source may be edited: `policies` gives each `Policy.key`
    that a label has had, the present one last. Manifests that differ in their format alone are
    equal.
    """

    fixed: dict[str, Any]
    labels: dict[str, dict[str, str]]
    policies: dict[str, list[str]]
    format_version: int = field(default=FORMAT_VERSION, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", {axis: x for axis, x in self.labels.items() if x})

    @property
    def delays(self) -> dict[str, str]:
        return self.labels.get("delay", {})

    @property
    def meanings(self) -> dict[str, dict[str, str]]:
        """The present key of each label on every axis of labels.

        An axis's default has its usual label, unless some study has given it a label.
        """
        found = {axis: dict(self.labels.get(axis, {})) for axis in LABEL_AXES}
        for name, keys in found.items():
            if AXES[name].default is not None and AXES[name].default_key not in keys.values():
                keys[AXES[name].default] = AXES[name].default_key
        return found | {"policy": {label: keys[-1] for label, keys in self.policies.items()}}

    def extended(self, asked: "Manifest", store: object, source: str = "this study") -> Self:
        """Return the manifest with a study's labels, or refuse a study that contradicts it."""
        for name, value in asked.fixed.items():
            if value != self.fixed[name]:
                raise InputError(
                    f"{name} is {_shown(name, self.fixed[name])} in the store {store}, but "
                    f"{_shown(name, value)} in {source}. A store has one {name}: use another "
                    "store."
                )
        labels = dict(self.labels)
        for axis, keys in asked.labels.items():
            known, noun = labels.get(axis, {}), "law" if axis == "delay" else axis
            for label, key in keys.items():
                if known.get(label, key) != key:
                    raise InputError(
                        f"{axis} {label!r} is the {noun} {_brief(known[label])} in the store "
                        f"{store}, but {_brief(key)} in {source}. Give the new {noun} another "
                        "label, or use another store."
                    )
            labels[axis] = known | keys
        policies = dict(self.policies)
        for label, history in asked.policies.items():
            policies[label] = [*(x for x in policies.get(label, []) if x not in history), *history]
        return type(self)(self.fixed, labels, policies)

    def joined(self, other: "Manifest", store: object, other_store: object) -> Self:
        """Return the manifest of two stores together. A policy's label must agree too."""
        own, theirs = (x.labels | {"policy": x.meanings["policy"]} for x in (self, other))
        for axis, keys in theirs.items():
            for label, key in keys.items():
                if own.get(axis, {}).get(label, key) != key:
                    drop = ["arqcube", "drop", str(other_store), f"{axis}={label}", "--yes"]
                    raise InputError(
                        f"{axis} {label!r} is {own[axis][label]} in the store {store}, but {key} "
                        f"in the store {other_store}. Drop it from one of them, as with "
                        f"`{shlex.join(drop)}`, and compute it again under another label"
                    )
        return self.extended(other, store, f"the store {other_store}")

    def contradicted_by(self, later: "Manifest") -> list[tuple[str, str]]:
        """Return each axis and label that a later manifest has for something else.

        A policy whose source was edited is the same policy.
        """
        others = [
            (axis, label)
            for axis, keys in self.labels.items()
            for label, key in keys.items()
            if later.labels.get(axis, {}).get(label, key) != key
        ]
        policies = [
            ("policy", label)
            for label, keys in self.policies.items()
            if keys[-1] not in later.policies.get(label, keys)
        ]
        return others + policies

    def without(self, labels: Mapping[str, Collection[str]]) -> Self:
        """Return the manifest without some labels, given by axis."""

        def kept(axis: str, by_label: dict[str, Any]) -> dict[str, Any]:
            return {label: x for label, x in by_label.items() if label not in labels.get(axis, ())}

        others = {axis: kept(axis, keys) for axis, keys in self.labels.items()}
        return type(self)(self.fixed, others, kept("policy", self.policies))

    def to_data(self) -> dict[str, Any]:
        data = {
            "format_version": self.format_version,
            "fixed": self.fixed,
            "delays": self.delays,
            "policies": self.policies,
        }
        if others := {axis: keys for axis, keys in self.labels.items() if axis != "delay"}:
            data["labels"] = others
        return {**data, "checksum": json_checksum(data)}

    @classmethod
    def from_data(cls, data: object, store: object) -> Self | None:
        """Return the manifest, or None if it is damaged. A newer format is refused."""
        if not isinstance(data, dict):
            return None
        version = data.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"the store {store} has format version {version}, and this arqcube reads up to "
                f"version {FORMAT_VERSION}: upgrade arqcube"
            )
        try:
            labels = {"delay": data["delays"], **data.get("labels", {})}
            manifest = cls(data["fixed"], labels, data["policies"], data["format_version"])
        except (KeyError, TypeError):
            return None
        if manifest.to_data() != data:
            return None
        refuse_unknown_axes(manifest.labels)
        return manifest


def _brief(key: str) -> str:
    """The key of a large chain would fill the screen."""
    return key if len(key) <= _LONGEST_KEY else f"{key[:_LONGEST_KEY]}..."


def _shown(name: str, value: object) -> str:
    return "steady" if name == "start" and value is None else json.dumps(value)

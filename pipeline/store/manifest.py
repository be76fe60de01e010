"""What is fixed for a store, and what its labels mean."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

from ...kernels.errors import InputError
from .rows.segments import json_checksum

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Manifest:
    """`fixed` holds start, offsets and seed, as JSON data.

    `delays` gives each label's `DelayLaw.key`. `policies` gives each `Policy.key` that a label has
    had, the present one last. Manifests that differ in their format alone are equal.
    """

    fixed: dict[str, Any]
    delays: dict[str, str]
    policies: dict[str, list[str]]
    format_version: int = field(default=FORMAT_VERSION, compare=False)

    def extended(self, asked: "Manifest", store: object) -> Self:
        """Return the manifest with a study's labels, or refuse a study that contradicts it."""
        for name, value in asked.fixed.items():
            if value != self.fixed[name]:
                raise InputError(
                    f"{name} is {_shown(name, self.fixed[name])} in the store {store}, but "
                    f"{_shown(name, value)} in this study. A store has one {name}: use another "
                    "store."
                )
        for label, law in asked.delays.items():
            if self.delays.get(label, law) != law:
                raise InputError(
                    f"delay {label!r} is the law {self.delays[label]} in the store {store}, but "
                    f"{law} in this study. Give the new law another label, or use another store."
                )
        policies = dict(self.policies)
        for label, [key] in asked.policies.items():
            policies[label] = [*(old for old in policies.get(label, []) if old != key), key]
        return type(self)(self.fixed, self.delays | asked.delays, policies)

    def to_data(self) -> dict[str, Any]:
        data = {"format_version": self.format_version, **vars(self)}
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
            manifest = cls(data["fixed"], data["delays"], data["policies"], data["format_version"])
        except KeyError:
            return None
        return manifest if manifest.to_data() == data else None


def _shown(name: str, value: object) -> str:
    return "steady" if name == "start" and value is None else json.dumps(value)

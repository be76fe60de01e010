"""What is fixed for a store, and what its labels mean."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

from ...kernels.errors import InputError
from ..study.definition import Study
from .segments import checksum

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Manifest:
    """`fixed` holds start, offsets and seed, as JSON data.

    `delays` gives each label's `DelayLaw.key`. `policies` gives each `Policy.key` that a label has
    had, the present one last.
    """

    fixed: dict[str, Any]
    delays: dict[str, str]
    policies: dict[str, list[str]]

    @classmethod
    def of(cls, study: Study) -> Self:
        offsets = {"p": _listed(study.offsets_p), "r": _listed(study.offsets_r)}
        fixed = {
            "start": _listed(study.start),
            "offsets": offsets if any(offsets.values()) else None,
            "seed": study.settings.seed,
        }
        return cls(
            fixed,
            {label: study.delays[label].key for block in study.blocks for label in block.delay},
            {
                label: [study.policies[label].key]
                for block in study.blocks
                for label in block.policy
            },
        )

    def extended(self, study: Study, store: object) -> Self:
        """Return the manifest with a study's labels, or refuse a study that contradicts it."""
        asked = self.of(study)
        for field, value in asked.fixed.items():
            if value != self.fixed[field]:
                raise InputError(
                    f"{field} is {_shown(field, self.fixed[field])} in the store {store}, but "
                    f"{_shown(field, value)} in this study. A store has one {field}: use another "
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
        data = {"format_version": FORMAT_VERSION, **asdict(self)}
        return {**data, "checksum": checksum(json.dumps(data, sort_keys=True).encode())}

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
            manifest = cls(data["fixed"], data["delays"], data["policies"])
        except KeyError:
            return None
        return manifest if manifest.to_data() == data else None


def _listed(values: tuple[float, ...] | None) -> list[float] | None:
    return None if values is None else [float(value) for value in values]


def _shown(field: str, value: object) -> str:
    return "steady" if field == "start" and value is None else json.dumps(value)

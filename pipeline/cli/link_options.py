"""The `KEY=VALUE` arguments that describe one downlink and its policies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...kernels.model.channels.on_off import PARAMETERS
from ...kernels.model.downlink import Downlink
from ...kernels.model.parsing import as_list
from ...kernels.model.users.traffic import Queue
from ...kernels.policies.catalog import get_policy
from ...kernels.policies.policy import Policy
from ..notation import read_arguments

LINK_KEYS = (*(x.name for x in PARAMETERS), "N", "K", "delay", "start", *Queue._fields)


def read_link(
    arguments: Sequence[str], other_keys: Sequence[str], required: Sequence[str] = ()
) -> tuple[Downlink, dict[str, Any]]:
    """Return the link that some arguments describe, and the values of the other keys given."""
    required = (*(x.name for x in PARAMETERS if x.default is None), *required)
    given = read_arguments(arguments, (*LINK_KEYS, *other_keys), required)
    return Downlink(**{key: given.pop(key) for key in LINK_KEYS if key in given}), given


def link_columns(link: Downlink) -> dict[str, Any]:
    """Return the columns that say which link a row is about. Defaults are left out."""
    channel = {
        name: getattr(link, name)[0 if link.identical else slice(None)]
        for name, _, default in PARAMETERS
        if default is None or link.noisy
    }
    further = link.keywords
    if "traffic" in further and len(set(link.traffic)) == 1:
        further["traffic"] = link.traffic[0].label
    return {**channel, "N": link.N, "delay": link.delay.label, **further}


def read_policies(given: object) -> list[Policy]:
    """Read one policy or a list: names, `file.function`, or a study's entries."""
    return [_policy(entry) for entry in as_list(given) or [given]]


def _policy(spec: object) -> Policy:
    if not isinstance(spec, Mapping) and "." not in str(spec):
        return get_policy(spec)
    from ..study.policies import PolicyReader

    reader = PolicyReader((Path.cwd(),))
    labels = reader.axis(spec if isinstance(spec, Mapping) else {"_target_": spec}, "policy")
    return reader.policies[labels[0]]

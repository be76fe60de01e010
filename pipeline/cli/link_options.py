"""The `KEY=VALUE` arguments that describe one downlink and its policies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.channels.fading import PHYSICAL, quantity_text
from ...kernels.model.channels.on_off import PARAMETERS
from ...kernels.model.channels.sources import class_source, parse_source
from ...kernels.model.downlink import Downlink, link_arguments
from ...kernels.model.parsing import as_list
from ...kernels.model.users.keys import USER_KEYS
from ...kernels.policies.catalog import get_policy
from ...kernels.policies.policy import Policy
from ..notation import read_arguments

LINK_KEYS = (*(x.name for x in PARAMETERS), "N", "K", "delay", "start", *USER_KEYS, *PHYSICAL)


def read_link(
    arguments: Sequence[str], other_keys: Sequence[str], required: Sequence[str] = ()
) -> tuple[Downlink, dict[str, Any]]:
    """Return the link that some arguments describe, and the values of the other keys given."""
    given = read_arguments(arguments, (*LINK_KEYS, *other_keys))
    described = "channel" in given or not given.keys().isdisjoint(PHYSICAL)
    needed = (*(x.name for x in PARAMETERS if x.default is None and not described), *required)
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{', '.join(missing)} must be given, as in {missing[0]}=...")
    keywords = {key: given.pop(key) for key in LINK_KEYS if key in given}
    if physical := {key: keywords.pop(key) for key in PHYSICAL if key in keywords}:
        keywords |= _of_physics(physical, keywords)
    return Downlink(**keywords), given


def _of_physics(physical: dict[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return p and r, or a Rayleigh channel that takes the quantities which it leaves open."""
    own = physical | {x: keywords[x] for x in ("p", "r") if x in keywords}
    if "channel" in keywords:
        own["channel"] = parse_source(keywords["channel"])
    elif "snr" in own:
        own["channel"] = parse_source({"rayleigh": {}})
    chain, parameters = class_source(own | {x: quantity_text(x, own[x]) for x in physical}, {})
    return {"channel": chain, **parameters}


def link_columns(link: Downlink) -> dict[str, Any]:
    """Return the columns that say which link a row is about. Defaults are left out."""
    arguments = link_arguments(link)
    channel = {
        x.name: arguments[x.name][0 if link.identical else slice(None)]
        for x in PARAMETERS
        if x.name in arguments and (x.default is None or link.noisy)
    }
    further = link.keywords
    for name in further.keys() & USER_KEYS.keys():
        labels = [getattr(x, "label", None) for x in getattr(link, name)]
        if any(labels) and (name == "channel" or len(set(labels)) == 1):
            further[name] = labels[0] if len(set(labels)) == 1 else labels
    return {**channel, "N": link.N, "delay": link.delay.label, **further}


def read_policies(given: object) -> list[Policy]:
    """Read one policy or a list: names, `file.function`, or a study's entries."""
    return [policy for entry in as_list(given) or [given] for policy in _policies(entry)]


def _policies(spec: object) -> list[Policy]:
    if not isinstance(spec, Mapping) and "." not in str(spec):
        return [get_policy(spec)]
    from ..study.policies import PolicyReader

    reader = PolicyReader((Path.cwd(),))
    labels = reader.axis(spec if isinstance(spec, Mapping) else {"_target_": spec}, "policy")
    return [reader.policies[label] for label in labels]

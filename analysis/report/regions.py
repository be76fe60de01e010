"""The capacity regions of two users at the setting on which the report opens."""

import warnings
from typing import Any

import numpy as np

from ...kernels.errors import InputError, ToleranceWarning
from ...kernels.model.downlink import Downlink
from ..capacity.regions import capacity_region, layers
from ..plots.style import REGION_STYLES, link_title
from ..results.captions import region_notes
from ..results.cells import Cells, Setting

_MAX_REGIONS = 4
_TOLERANCE = 1e-3
_STATES = 20_000

Link = tuple[str, Downlink | str]  # a delay's label, and two users or why there are none


def links_at(cells: Cells, focus: Setting) -> list[Link]:
    """Return two users for each delay, at the values of `focus` on the other axes."""
    # A region is that of any number of users and any horizon, and the stored ones may be sparse.
    free = ("delay", "N", "horizon")
    here = cells.having({axis: [value] for axis, value in focus.items() if axis not in free})
    links: list[Link] = []
    for first, *_ in cells.groups(np.flatnonzero(here), ["delay"]):
        delay = cells.setting(first)["delay"]
        try:
            links.append((delay, cells.link(first, 2)))
        except InputError as error:
            links.append((delay, str(error)))
    return links


def regions_of(links: list[Link], focus: Setting) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the page's regions, and notes on what is left out."""
    regions, notes = [], []
    if len(links) > _MAX_REGIONS:
        notes.append(f"Capacity regions are drawn for {_MAX_REGIONS} of {len(links)} delays.")
        links = sorted(links, key=lambda link: link[0] != focus["delay"])
    for delay, link in links[:_MAX_REGIONS]:
        if isinstance(link, str):
            notes.append(f"No capacity region: {link}.")
            continue
        regions.append({"heading": f"Two users, K=1, delay {delay}", **_region(link, focus)})
        if link.noisy:
            notes.append(
                "The capacity regions show bounds alone: the true edge is found only for clean "
                "channels."
            )
    return regions, list(dict.fromkeys(notes))


def _region(link: Downlink, focus: Setting) -> dict[str, Any]:
    found = None
    if not link.noisy:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToleranceWarning)  # the page gives the gap
            found = capacity_region(link, tolerance=_TOLERANCE, max_states=_STATES)
    gap = f"gap {found.gap:.2g}" if found else "bounds alone"
    return {
        "caption": "; ".join([link_title(link), gap, *region_notes(focus)]),
        "titles": [f"rate of user {user} (packets per slot)" for user in (0, 1)],
        "layers": [
            {
                "label": label,
                "filled": name in (("inner", "outer") if found else ("paper_inner",)),
                "corners": polytope.vertices.round(6).tolist(),
                **REGION_STYLES[name]._asdict(),
            }
            for name, (label, polytope) in layers(link, found).items()
        ],
    }

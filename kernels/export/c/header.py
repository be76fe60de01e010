"""Which schedulers can be written in C, and the filling of `template.h`."""

import re
from collections.abc import Iterable
from importlib.resources import files

from ...errors import InputError, TooLargeError
from ...model.features import Feature, require
from ...model.problem import Problem, as_link
from ...policies.catalog import POLICIES
from ...policies.policy import Policy, Rule
from ...schedulers.making import make_scheduler
from ...schedulers.records import Records
from .self_test import choice_digests
from .tables import Tables
from .text import array, comment, define

# The caller keeps the queues, so what becomes of a packet in them needs no code here.
_SUPPORTS = {
    *(Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.COST),
    *(Feature.WINDOW, Feature.TIMEOUT, Feature.QUEUES, Feature.DEADLINE, Feature.EXPIRY),
    *(Feature.ATTEMPTS, Feature.TRANSIT, Feature.KEEP_NEWEST),
    *(Feature.RANKING, Feature.FAIR_SHARING, Feature.QUEUE_SCORE, Feature.ASSUMED),
}
_GRACE = 250  # slots for which feedback is taken after the delay law and all timeouts have passed
_LONGEST_TEST_DELAY = 32
_MOST_PACKETS = 1 << 24


def has_header(policy: Policy) -> bool:
    return policy.rule == Rule.RANKING and not (policy.scored or policy.learns)


def c_header(problem: Problem, policy: Policy, about: Iterable[str] = ()) -> str:
    """Return a policy's scheduler for a problem with one point. `about` goes into its comment."""
    if not has_header(policy):
        names = ", ".join(name for name, each in POLICIES.items() if has_header(each))
        raise InputError(f"a C header does not support policy {policy.name!r}; it takes {names}")
    features = problem.features | policy.believed(problem).features | policy.features
    require("a C header", features, _SUPPORTS, "make_scheduler runs such a cell in Python")
    link = as_link(problem)
    scheduler = make_scheduler(link, policy, weights=problem.weights, cost=problem.cost)
    setting = scheduler.recipe.setting
    records, reach = Records(setting), setting.link.delay.reach
    tables = Tables(records.station, setting.policy, problem.timeouts or (None,) * problem.N)
    constants, test_delays = tables.constants(), min(reach + 1, _LONGEST_TEST_DELAY)
    longest_wait = max(reach, constants["LONGEST_TIMEOUT"])
    if longest_wait * problem.K > _MOST_PACKETS:
        raise TooLargeError(
            f"a C header would have to remember {longest_wait * problem.K:,} packets, and the "
            f"limit is {_MOST_PACKETS:,}: take a shorter delay or timeout"
        )
    sizes = {
        "N": problem.N,
        "K": problem.K,
        "NEEDS_OLDEST": scheduler.recipe.needs_oldest,
        "LEAST_MEMORY": reach + 1,
        "USUAL_MEMORY": min(longest_wait + _GRACE, records.station.memory),
        "PYTHON_MEMORY": records.station.memory,
        "TEST_DELAYS": test_delays,
    }
    digests = choice_digests(scheduler, test_delays)
    test = array("uint8_t", "test_digests", digests, "Of each choice in the self-test.")
    described = [f"Policy: {policy.key}", f"Link: {link!r}"]
    described += [f"Weights: {list(problem.weights)}"] if problem.weights else []
    described += [f"Cost: {problem.cost}"] if problem.cost else []
    parts = {
        "ABOUT": comment([*about, *described]),
        "CONSTANTS": "\n".join(define(*each) for each in (sizes | constants).items()),
        "TABLES": "\n\n".join([*tables.arrays(), test]),
    }
    template = files(__package__).joinpath("template.h").read_text()
    return re.sub(r"@(\w+)@", lambda gap: parts[gap[1]], template)

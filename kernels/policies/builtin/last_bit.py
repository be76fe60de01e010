"""The paper's queue: greedy for a station that takes each ACK or NACK for the channel's state."""

from ..policy import Policy, Rule

POLICY = Policy(
    "last_bit",
    Rule.RANKING,
    trusts_last_bit=True,
    keeps_greedy_order=True,
    needs_in_flight=False,
    place=25,
)

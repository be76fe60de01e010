"""The best that a station can do with the feedback that it gets."""

from ..policy import Policy, Rule

POLICY = Policy("optimal", Rule.OPTIMAL, place=0)

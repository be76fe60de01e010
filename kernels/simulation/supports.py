"""The features that the engine takes. Nothing here needs numba."""

from ..model.features import Feature, Features

CELL_FEATURES: Features = frozenset(
    {
        *(Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.QUEUES),
        *(Feature.WINDOW, Feature.TIMEOUT, Feature.CHAINS, Feature.RATES, Feature.REPORTS),
        *(Feature.DEADLINE, Feature.EXPIRY, Feature.ATTEMPTS, Feature.TRANSIT, Feature.KEEP_NEWEST),
        *(Feature.COST, Feature.AGE, Feature.DISCOUNT),
    }
)
POLICY_FEATURES: Features = frozenset(
    {
        *(Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN),
        *(Feature.FAIR_SHARING, Feature.LEARNING, Feature.ASSUMED, Feature.RESTING),
        *(Feature.QUEUE_SCORE, Feature.RECORD_SCORE, Feature.AGE_SCORE),
    }
)

"""For each check of cells beyond the paper's: a study, and a fault that it must catch."""

MIX = {"two": {"near": {}, "far": {"r": 0.05, "delay": 2}}}
CELL = {"p": 0.8, "r": 0.2, "N": 4, "delay": 1, "horizon": "inf"}
QUEUES = CELL | {"arrival": 0.05, "policy": "max_weight"}
BUDGET = QUEUES | {"deadline": 6, "expire": True, "window": 1}
SHORT = CELL | {"N": 2, "horizon": 5}
ENDS, AGES = ["throughput", "lower", "upper"], ["aoi", "aoi_lower", "aoi_upper"]

# The check, the grid, the variables that are changed, and the factor on them.
FAULTS = [
    (
        "rises_with_K",
        CELL | {"K": [1, 2], "policy": "optimal"},
        ["throughput", "lower", "upper"],
        0.3,
    ),
    ("least_age", SHORT | {"objective": "aoi", "policy": ["optimal", "aoi_greedy"]}, AGES, 0.9),
    ("below_optimal", SHORT | {"window": 1, "policy": ["optimal", "greedy"]}, ENDS, 1.5),
    ("below_genie", SHORT | {"cost": 0.3, "report_period": 3, "policy": "greedy"}, ENDS, 2),
    ("fair_bound", CELL | {"mix": MIX, "policy": "whittle_fair"}, ["geometric_mean"], 1.5),
    ("littles_law", QUEUES, ["latency"], 1.3),
    ("conservation", QUEUES, ["offered"], 1.001),
    ("carried", QUEUES, ["throughput", "lower", "upper"], 0.9),
    ("load_bound", QUEUES, ["load_bound"], 0.1),
    ("latency_floor", QUEUES | {"traffic": {"burst": 4}}, ["latency", "latency_error"], 0.1),
    ("conservation", BUDGET, ["discarded"], 1.01),
    ("missed_bound", BUDGET, ["missed", "missed_error"], 0.1),
    ("window", BUDGET, ["window_used"], 1.5),
]

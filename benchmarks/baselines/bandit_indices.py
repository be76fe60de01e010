"""Print markovianbandit's time, whether it finds it indexable, and the Whittle indices of
the arm in an .npz file.

It runs in a process of its own, since importing it makes NumPy raise on every division by zero.
"""

import copy
import json
import sys
import time

import numpy as np

if __name__ == "__main__":
    import markovianbandit

    arm = np.load(sys.argv[1])
    markovianbandit.random_restless(dim=4, seed=0).whittle_indices(discount=0.9)  # compiles
    model = markovianbandit.restless_bandit_from_P0P1_R0R1(
        arm["rest"], arm["serve"], 0 * arm["reward"], arm["reward"]
    )
    fresh, began = copy.deepcopy(model), time.perf_counter()
    found = model.whittle_indices(check_indexability=False, discount=float(arm["discount"]))
    seconds = time.perf_counter() - began
    indexable = fresh.is_indexable(discount=float(arm["discount"]))
    print(json.dumps([seconds, bool(indexable), found.tolist()]))

import gc
import os

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
# Hypothesis also draws constants from the modules imported so far, which differ from run to run.
providers._get_local_constants = lambda: providers._local_constants
os.environ["ARQCUBE_QUIET"] = "1"  # or what a command prints would depend on the machine's load
gc.set_threshold(100_000)  # as the command does: compiling and collecting tests make many objects

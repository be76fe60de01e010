"""The disk cache of compiled kernels, and the kernels without the compiler."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from arqcube.kernels.compile import jit
from arqcube.kernels.compile.cache import _with_room_for_frames

CALLER = """
from .callee import answer
from .jit import callback, kernel

@kernel
def ask():
    return answer()

def score():
    return answer()
"""
CALLEE = "from .jit import inline\n\n@inline\ndef answer():\n    return {}\n"
ASK = "from toy.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"

SAMPLES = """
import json, math
from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import Group, Settings
from arqcube.kernels.model.channels.on_off import make_channels
alike = Downlink(0.8, 0.3, 3, {"pmf": [0.5, 0.5], "loss": 0.2})
unlike = Downlink([0.8, 0.3], [0.2, 0.7], delay=1)
results = [evaluate(unlike, policy, 5) for policy in ("optimal", "whittle", "genie")]
results.append(evaluate(unlike, "optimal", math.inf, tolerance=1e-3))
for link, policy in ((alike, "greedy"), (alike, "greedy_spread"), (unlike, "greedy")):
    results.append(evaluate(link, policy, 20, method="simulated", max_slots=800, tolerance=1))
group = Group(3, alike.delay, POLICIES["optimal"])
grid = evaluate_grid(group, make_channels([0.6, 0.7, 0.8], 0.1), [4], Settings())
print(json.dumps([result.upper for result in results] + grid.throughput.ravel().tolist()))
"""
MORE_SAMPLES = {
    "index policies": """[
        evaluate(link, policy, 30, method="simulated", max_slots=600, tolerance=1, per_user=True)
        for link in (Downlink(0.8, 0.3, 5, {"pmf": [0.5, 0.5], "loss": 0.2}), noisy, tied)
        for policy in ("whittle_delay", "whittle", "greedy", "genie", "random", "last_bit")
    ]""",
    "bounds for many users": """[
        evaluate(link, "optimal", horizon, method="bounded", max_states=20_000)
        for link in (Downlink(0.9, 0.1, 6, 1), Downlink([0.8, 0.2, 0.7], 0.5, delay=[0.5, 0.5]))
        for horizon in (12, math.inf)
    ]""",
    "noisy solvers": """[
        *(evaluate(noisy, policy, 4) for policy in ("optimal", "greedy_spread", "last_bit")),
        *(
            evaluate(link, "optimal", horizon, method="bounded", max_states=20_000)
            for link in (noisy, Downlink(0.9, 0.1, 5, 1, success_on=0.8, success_off=0.3))
            for horizon in (6, math.inf)
        ),
    ]""",
}
SAMPLE_LINKS = """
import json, math
from arqcube.kernels import Downlink, evaluate
noisy = Downlink([0.8, 0.6], 0.3, delay=[0.5, 0.5], success_on=0.9, success_off=[0.1, 0.2])
tied = Downlink([0.9, 0.8, 0.7], [0.1, 0.2, 0.3], delay=1)
"""


def python(code, folder, **environment):
    environment = {**os.environ, **environment}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    folder = tmp_path / "toy"
    folder.mkdir()
    for name in ("jit.py", "cache.py", "claims.py", "events.py", "linking.py", "shipped.py"):
        shutil.copy(Path(jit.__file__).with_name(name), folder)
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


@pytest.mark.slow
def test_a_callback_is_kept_until_a_callee_changes(toy):
    ask = "import numba, toy.caller as c; f = c.callback(c.score, numba.int64(), c.score)\n"
    ask += "print(f.ctypes(), f.cache_hits)"
    assert [python(ask, toy.parent) for _ in range(2)] == ["1 0", "1 1"]
    (toy / "callee.py").write_text(CALLEE.format(22))
    assert python(ask, toy.parent) == "22 0"


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.FunctionCache, numba.core.cpu.CPUTargetOptions",
        "numba.core.caching.FunctionCache._index_key = None",
        "import sys; sys.modules['toy.linking'] = None",
    ],
)
def test_kernels_run_under_a_numba_with_other_internals(toy, change):
    assert python(f"import numba.core.ccallback; {change}; {ASK}", toy.parent) == "1 0"


def test_a_part_is_compiled_once_and_gets_no_machine_code(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))  # a kept kernel compiles no part

    @jit.inline
    def twice(number):
        return 2 * number

    @jit.kernel
    def total(count):
        found = twice(0)
        for number in range(count):
            found += twice(number)
        return found

    assert total(4) == 12
    (compiled,) = twice.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)


@pytest.mark.slow
def test_the_cache_is_used_until_a_callee_changes_or_a_file_is_damaged(toy):
    assert [python(ASK, toy.parent) for _ in range(2)] == ["1 0", "1 1"]
    (toy / "callee.py").write_text(CALLEE.format(22))
    assert python(ASK, toy.parent) == "22 0"
    (cached,) = toy.rglob("*.nbc")
    cached.write_bytes(cached.read_bytes()[:-100])
    assert python(ASK, toy.parent) == "22 0"


@pytest.mark.slow
def test_kernels_run_where_no_cache_folder_can_be_made(toy):
    blocked = toy / "__pycache__"
    blocked.write_text("a file, which stops even root")
    assert python(ASK, toy.parent, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 0"
    assert not list(toy.parent.rglob("*.nbc"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clean solvers", *MORE_SAMPLES])
def test_the_kernels_give_the_same_numbers_as_plain_python(name, tmp_path):
    code = SAMPLES
    if name in MORE_SAMPLES:
        ends = f"[(x.lower, x.upper) for x in {MORE_SAMPLES[name]}]"
        code = f"{SAMPLE_LINKS}print(json.dumps({ends}))"
    compiled, plain = (python(code, tmp_path, NUMBA_DISABLE_JIT=off) for off in "01")
    within = 1e-9 if name == "noisy solvers" else 1e-12  # their search for prices spreads rounding
    np.testing.assert_allclose(json.loads(compiled), json.loads(plain), rtol=0, atol=within)


def test_no_depth_of_the_compilers_calls_maps_memory_again_and_again():
    resource = pytest.importorskip("resource")

    def descend(depth, calls=200):
        for _ in range(calls):
            descend(0, 0)
        if depth:
            descend(depth - 1)

    def page_faults(depth):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        descend(depth)
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    assert min(_with_room_for_frames(page_faults, 500) for _ in range(3)) < 200

"""Whatever a score can read is part of its identity, or is refused."""

import pickle
import sys
import types

import pytest

from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.kernels.policies.portable import capture

PREAMBLE = """
import collections, ctypes, enum, functools, math, random, types, typing
import numba, numpy as np
"""


def score_of(setup, expression):
    names = {"__name__": "mine"}
    exec(f"{PREAMBLE}{setup}\ndef score(belief, p, r, in_flight): return {expression}", names)
    return names["score"]


READS = {
    "IntEnum": ("class M(enum.IntEnum): A = {}", "M.A.value"),
    "Enum": ("class M(enum.Enum): A = {}.0", "M.A.value"),
    "member": ("class M(enum.Enum): A = {}\nchosen = M.A", "chosen.value"),
    "member in a tuple": ("class M(enum.Enum): A = {}\nall = (M.A,)", "all[0].value"),
    "default": ("class M(enum.Enum): A = {}\ndef f(m=M.A): return m.value", "f()"),
    "keyword": ("def f(*, x={}): return x", "f()"),
    "field order": ("c = collections.namedtuple('C', [['b', 'a'], ['a', 'b']][{}])(1, 0)", "c.a"),
    "field default": ("class C(typing.NamedTuple): a: int = {}", "C().a"),
    "array": ("a = np.zeros(5000); a[2500] = {}", "a[2500]"),
    "record": ("a = np.zeros(1, [('x', float, 5000)])[0]; a['x'][2500] = {}", "a['x'][2500]"),
    "module": ("m = types.ModuleType('m'); m.n = types.ModuleType('n'); m.n.x = {}", "m.n.x"),
    "renamed module": ("m = types.ModuleType('m'); m.x = {}", "(lambda n: n.x)(m)"),
    "namesake": ("m = types.ModuleType('signal'); m.__file__ = '/a/signal.py'; m.x = {}", "m.x"),
    "closure": ("f = (lambda x: lambda: x)({})", "f()"),
    "library": ("f = [np.floor, np.ceil][{}]", "f(0.5)"),
    "argument order": ("f = [lambda b, a: b, lambda a, b: a][{}]", "f(a=1, b=0)"),
}


@pytest.mark.parametrize(("setup", "expression"), READS.values(), ids=READS)
def test_what_a_score_reads_travels_with_it_and_is_in_its_digest(setup, expression):
    packs = [capture(score_of(setup.format(x), expression), "it") for x in (0, 1, 1)]
    assert packs[0].digest != packs[1].digest == packs[2].digest
    arrived = (pickle.loads(pickle.dumps(pack)).rebuild(lambda f: f) for pack in packs)
    assert [score(0.5, 0.9, 0.1, 0) for score in arrived] == [0, 1, 1]


def test_a_constant_put_into_a_library_counts(monkeypatch):
    digests = set()
    for value in (0, 1):
        monkeypatch.setattr(sys.modules["math"], "mine", value, raising=False)
        digests.add(capture(score_of("", "math.sqrt(math.mine)"), "it").digest)
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("setup", "expression", "message"),
    [
        ("", "random.random()", "random.random, which draws"),
        ("", "np.random.rand()", "np.random.rand, which draws"),
        ("from numpy.random import normal", "normal()", "normal, which draws"),
        ("g = np.random.default_rng(0)", "g.random()", "g, which draws"),
        ("class C: x = 1", "C.x", "C, a type"),
        ("c = types.SimpleNamespace(x=1)", "c.x", "c, a SimpleNamespace"),
        ("c = [1]", "c[0]", "c, a list"),
        ("f = numba.vectorize(lambda x: x)", "f(p)", "f, a DUFunc"),
        ("f = functools.cache(abs)", "f(p)", "f, a _lru_cache_wrapper"),
        ("f = ctypes.CFUNCTYPE(ctypes.c_double)(float)", "f()", "f, a CFunctionType"),
        ("", "numba.objmode", "numba.objmode, a"),
    ],
)
def test_what_cannot_be_packed_is_refused_by_name(setup, expression, message):
    with pytest.raises(InputError, match=f"it reads {message}"):
        capture(score_of(setup, expression), "it")


def test_a_changed_enumeration_changes_the_answer():
    link, values = Downlink(0.95, 0.02, 4, 3), []
    for wait in (1, 0):
        score = score_of(
            f"class Mode(enum.IntEnum): WAIT = {wait}\ndef waits(m): return m == Mode.WAIT",
            "belief - Mode.WAIT.value * in_flight * waits(Mode.WAIT)",
        )
        values.append(evaluate(link, score, 9).value)
    assert values == pytest.approx([2.57143, 3.43049], abs=5e-6)


def test_an_attribute_is_not_taken_for_a_global():
    setup = "def log(): return score, log\nm = types.ModuleType('m'); m.x = 2.0; m.log = log"
    pack = capture(score_of(setup, "np.log(m.x) * np.pi + numba.float64(0)"), "it")
    assert set(pack.names) == {"m", "np", "numba"}
    assert isinstance(pack.rebuild(lambda f: f), types.FunctionType)

import json
import math

import pytest
from exact_cells import one_user
from hypothesis import given
from hypothesis import strategies as st

from arqcube import pipeline
from arqcube.analysis import max_load
from arqcube.analysis.sizing.search import largest_whole, narrow
from arqcube.kernels import Downlink, InputError
from arqcube.pipeline.cli import main


@given(top=st.integers(1, 60), passes=st.integers(0, 60), unsure=st.integers(0, 5))
def test_the_search_brackets_the_undecided_loads(top, passes, unsure):
    def verdict(load):
        assert 1 <= load <= top
        return True if load <= passes else None if load <= passes + unsure else False

    *_, last = narrow(verdict, top, None, top_may_pass=False)
    assert last == (min(passes, top), min(passes + unsure, top))


@given(answer=st.integers(0, 200), guess=st.floats(0, 1000))
def test_any_guess_leads_to_the_largest_number(answer, guess):
    assert largest_whole(lambda number: number <= answer, guess, 150) == min(answer, 150)


def test_no_load_near_the_limit_is_tried_when_the_answer_is_far_below():
    tried = []
    list(narrow(lambda load: tried.append(load) or load < 0.3, 1.0, 0.01, top_may_pass=True))
    assert max(tried) == 0.5


def test_a_cell_that_carries_no_user_answers_zero():
    limit = max_load(Downlink(0.9, 0.1, 4, arrival=0.9), vary="N")
    assert (limit.lower, limit.upper, limit.bound) == (0, 0, 0)


@pytest.mark.slow
def test_the_load_at_which_a_share_is_missed_is_that_of_the_chain():
    missed, seen = one_user(0.8, 0.3, 0.3).missed(20), []
    link = Downlink(0.8, 0.3, 1, arrival=0.1, deadline=20)
    limit = max_load(link, "max_weight", missed=missed, progress=seen.append)
    assert 2.9 < limit.lower <= 3.01
    assert 2.99 <= limit.upper < 3.1
    assert limit.result.missed == pytest.approx(missed, rel=0.2)
    widths = [x.upper - x.lower for x in seen]
    assert len(widths) > 5
    assert widths == sorted(widths, reverse=True)


@pytest.mark.slow
def test_the_worst_class_decides():
    missed = one_user(0.8, 0.3, 0.3).missed(20)
    link = Downlink([1, 0.8], [1, 0.3], K=2, arrival=0.1, deadline=20)
    assert 2.8 < max_load(link, "max_weight", missed=missed, tolerance=0.03).lower <= 3.02


def test_the_least_number_served():
    limit = max_load(Downlink(0.6, 0.6, 8, arrival=0.2), "max_weight", vary="K")
    assert (limit.lower, limit.upper, limit.bound) == (3, 3, 3)  # 8 x 0.2 / 0.6 is 2.67
    none = max_load(Downlink(0.6, 0.6, 2, arrival=0.7), "max_weight", vary="K")
    assert none.upper == math.inf


def test_a_target_that_the_channel_alone_rules_out_says_so():
    limit = max_load(Downlink(0.9, 0.1, 2, arrival=0.01, deadline=10), missed=0.01)
    assert (limit.lower, limit.upper) == (0, 0)
    assert "0.194 (missed_bound)" in limit.ruled_out  # 0.5 x 0.9^9


def test_a_search_that_is_stopped_gives_its_bracket():
    def stop(limit):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        max_load(Downlink(0.6, 0.6, 1, arrival=0.2), "max_weight", progress=stop)
    assert (caught.value.limit.lower, caught.value.limit.upper) == pytest.approx((1.5, 3), abs=0.01)


@pytest.mark.parametrize(
    ("keys", "asked", "message"),
    [
        ({}, {"missed": 0.01}, "needs a deadline"),
        ({"deadline": 9}, {"missed": 0}, "between 0 and 1"),
        ({"buffer": 9}, {}, "give a deadline and missed"),
        ({"deadline": 9, "expire": True}, {"latency": 5}, "give a deadline and missed"),
        ({}, {"vary": "delay"}, "vary"),
    ],
)
def test_a_question_without_meaning_is_refused(keys, asked, message):
    with pytest.raises(InputError, match=message):
        max_load(Downlink(0.9, 0.1, 2, arrival=0.1, **keys), **asked)


STUDY = """
grid:
  p: 0.9
  r: 0.9
  N: [4, 8]
  arrival: 0.05
  deadline: [4, 8]
  mix: {two: {near: {share: 3}, far: {share: 1, p: 0.7, r: 0.7}}}
  policy: max_weight
  horizon: inf
"""


@pytest.mark.slow
def test_a_study_is_sized_with_its_classes(tmp_path, capsys):
    (study := tmp_path / "cell.yaml").write_text(STUDY)
    asked = ["missed=0.05", "vary=N", "tolerance=0.05"]
    assert main(["max-load", str(study), *asked, "--format", "json"]) == 0
    printed = capsys.readouterr()
    tight, loose = json.loads(printed.out)
    assert (tight["deadline"], loose["deadline"]) == (4, 8)
    assert 0 < tight["lower"] < loose["lower"] < loose["bound"]
    assert [x["class"] for x in loose["classes"]] == ["near", "far"]
    assert sum(x["users"] for x in loose["classes"]) == loose["lower"]
    assert all(x["margin"] > -x["missed_error"] for x in loose["classes"])
    assert "deadline=8" in printed.err
    (same,) = pipeline.max_load(study, ["deadline=8"], missed=0.05, vary="N", tolerance=0.05)
    assert same.limit.lower == loose["lower"]


def test_the_remedy_for_too_few_slots_works(tmp_path, capsys):
    (study := tmp_path / "cell.yaml").write_text(STUDY)
    plan = ["plan", str(study), "--store", str(tmp_path / "store")]
    main([*plan, "max_slots=100"])
    assert "too large: raise max_slots\n" in capsys.readouterr().out
    main([*plan, "max_slots=1e6"])
    assert "too large" not in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "policy"), [("missed=0.1", "whittle_deadline"), ("latency=5", "whittle_queue")]
)
def test_the_default_policy_suits_the_limit(limit, policy, capsys):
    cell = ["p=0.9", "r=0.5", "N=2", "arrival=0.1", "deadline=6", "tolerance=0.2"]
    assert main(["max-load", *cell, limit, "--format", "json"]) == 0
    assert f'"policy": "{policy}"' in capsys.readouterr().out

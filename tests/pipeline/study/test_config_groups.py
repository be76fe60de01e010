import subprocess
import sys

from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.pipeline.study import composition
from arqcube.pipeline.study.config_groups import ask_hydra

SETTINGS = [x for x in composition.KEYS if x not in ("grid", "cluster")]
VALUES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


@settings(max_examples=12)
@given(st.dictionaries(st.sampled_from(SETTINGS), VALUES), st.sampled_from(["local", "none"]))
def test_plain_settings_are_composed_as_hydra_composes_them(study, cluster):
    choices = [f"cluster={cluster}"]
    assert composition._composed_afresh(study, choices) == ask_hydra(study, choices)


def test_a_plain_study_does_not_wait_for_hydra():
    program = "from arqcube.pipeline import load_study; load_study('quickstart'); import sys; "
    program += "assert not {'hydra', 'omegaconf'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program], check=True)

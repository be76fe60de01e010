import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from arqcube import analysis


def test_type_checkers_see_each_name_where_it_is_loaded_from():
    tree = ast.parse(Path(analysis.__file__).read_text())
    imports = [x for x in ast.walk(tree) if isinstance(x, ast.ImportFrom) and x.level]
    typed = {
        name.name: "." * x.level + x.module for x in imports for name in x.names if not name.asname
    }
    assert sorted(typed) == sorted(analysis.__all__)
    for name, module in typed.items():
        assert getattr(analysis, name).__module__ == resolve_name(module, analysis.__name__)


@pytest.mark.slow
def test_the_names_load_lazily_and_without_gymnasium():
    script = """
import sys
sys.modules["gymnasium"] = None
import arqcube.analysis
assert "DownlinkEnv" in dir(arqcube.analysis)
import arqcube.pipeline.query.highlights
assert not {"xarray", "pandas", "matplotlib", "numba"} & sys.modules.keys()
from arqcube.analysis import *
"""
    subprocess.run([sys.executable, "-c", script], check=True)

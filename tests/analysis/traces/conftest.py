import re
import shlex
from dataclasses import fields

import pytest
import typer

from arqcube.analysis import read_trace
from arqcube.analysis.traces.advice import trace_sizes
from arqcube.analysis.traces.sheets.options import Options
from arqcube.pipeline.cli.app import build_app
from arqcube.pipeline.cli.trace_options import keywords


@pytest.fixture
def read(tmp_path):
    """Save bytes, text or lines as a file, and read it as a trace."""

    def read(content, *, saved_as="utf-8", **options):
        path = tmp_path / "a=b é.csv"
        if not isinstance(content, bytes):
            text = content if isinstance(content, str) else "\n".join(content) + "\n"
            content = text.encode(saved_as)
        path.write_bytes(content)
        return read_trace(path, **options)

    return read


@pytest.fixture
def advised():
    """Return the traces that the commands of a refusal read, as a shell would run them."""
    fit = typer.main.get_command(build_app(["fit", "replay"])).commands["fit"]

    def advised(refusal):
        traces = []
        for line in re.findall(r"(?m)^arqcube fit .*", str(refusal)):
            given = fit.make_context("fit", shlex.split(line, comments=True)[2:]).params
            options = keywords({x.name: given[x.name] for x in fields(Options)})
            traces.append(read_trace(given["traces"], **options))
            assert line.endswith(f"  # {trace_sizes(traces[-1])}")
        assert len(traces) <= 3
        return traces

    return advised

"""The manual's examples are run, and its links followed.

In a `sh` block each line is a command. In a `console` block the lines after a `$` command must come
in that order in its output, where `...` stands for any text. A `python` block is run, or checked if
it has prompts. A block with a title is saved under that name, and one marked `no-run` is left
alone.
"""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil
from enum import Enum
from pathlib import Path

import matplotlib as mpl
import pytest

from arqcube import analysis, kernels, pipeline
from arqcube.pipeline.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PACKAGES = (analysis, kernels, pipeline)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}


@pytest.fixture(scope="module")
def quickstart(tmp_path_factory):
    return pipeline.run_study("quickstart", store=tmp_path_factory.mktemp("quickstart")).store


def run_command(line, expected, capsys):
    unquoted = re.sub(r"'[^']*'", "", line)
    assert not set(unquoted) & set("{}()$~*"), f"a shell would change this: {line}"
    program, *arguments = shlex.split(line, comments=True)
    assert program == "arqcube"
    status = main(arguments)
    output = "".join(capsys.readouterr())
    assert status == int(line.partition("# exits ")[2] or 0), f"{line}\n{output}"
    for stream in re.split(r"(?m)^\.\.\.$", expected):
        printed = iter(" ".join(text.split()) for text in output.splitlines())
        for wanted in filter(None, map(str.split, stream.splitlines())):
            pattern = re.escape(" ".join(wanted)).replace(r"\.\.\.", ".*")
            assert any(re.fullmatch(pattern, text) for text in printed), f"{wanted}\n{output}"


def run_prompts(text, names, page):
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
    names.update(test.globs)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(page, quickstart, tmp_path, monkeypatch, capsys):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(quickstart, "results/quickstart")
    names = {}
    for language, options, text in BLOCK.findall(page.read_text()):
        if title := re.fullmatch(r'title="(.*)"', options):
            Path(title[1]).parent.mkdir(exist_ok=True)
            Path(title[1]).write_text(text)
        elif options == "no-run" or language == "text":
            continue
        elif language == "python":
            run_prompts(text, names, page) if ">>>" in text else exec(text, names)
        else:
            assert language in ("sh", "console")
            commands = (
                re.split(r"(?m)^\$ ", text)[1:] if language == "console" else text.split("\n")
            )
            for command in filter(None, commands):
                run_command(*command.partition("\n")[::2], capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text())
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
    for file, test in re.findall(r"`(\w+/[\w/]+\.(?:py|sbatch))(?:::(\w+))?`", text):
        found = next(folder / file for folder in (ROOT, ROOT / "tests") if (folder / file).exists())
        assert test in found.read_text()


def parameters(thing):
    if isinstance(thing, type) and issubclass(thing, Exception | Enum):
        return {}
    return {k: v for k, v in inspect.signature(thing).parameters.items() if k != "self"}


def methods(thing):
    members = vars(thing).items() if isinstance(thing, type) else ()
    return [x for name, x in members if inspect.isfunction(x) and not name.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_every_public_name_with_its_true_parameters(name):
    reference = (ROOT / "docs/python.md").read_text()
    assert re.search(f"`{name}[`(]", reference)
    for listed in re.findall(rf"`{name}\((.*?)\)`", reference):
        named = [argument.partition("=")[0] for argument in listed.split(", ")]
        named = [x for x in named if x not in ("*", "...")]
        assert named == list(parameters(PUBLIC[name]))[: len(named)]


@pytest.mark.parametrize("name", PUBLIC)
def test_help_is_enough(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    assert ">>>" in thing.__doc__ or issubclass(thing, Exception)
    for function in (thing, *methods(thing)):
        text = inspect.getdoc(function) or ""
        explained = re.findall(r"\w+", " ".join(re.findall(r"(?m)^ +([\w*, ]+):", text)))
        for argument, parameter in parameters(function).items():
            assert argument in explained or f"`{argument}`" in text, (function, argument)
            assert parameter.annotation not in (object, "object"), (function, argument)
    assert (
        isinstance(thing, type)
        or "Returns:" in thing.__doc__
        or "-> None" in str(inspect.signature(thing))
    )


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_the_docstrings_examples(package, quickstart, tmp_path, monkeypatch):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(quickstart, "results/quickstart")
    modules = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results)
    assert not sum(result.failed for result in results)

"""Finding what a `_target_` names, and the source on which it depends."""

import ast
import contextlib
import importlib
import importlib.util
import linecache
import pkgutil
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...kernels.errors import InputError
from ...kernels.model.parsing import suggest
from ...kernels.schedulers.as_policy import Module

_RUN_AS = "arqcube_user_policy"  # the name under which a user's file is run


class Target(NamedTuple):
    found: Any
    module: str
    member: str


@contextlib.contextmanager
def searching(folders: tuple[Path, ...]) -> Iterator[None]:
    """Let modules in `folders` be imported, then forget them, so that later edits are seen."""
    path, writes, known = list(sys.path), sys.dont_write_bytecode, set(sys.modules)
    sys.path += map(str, folders)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, writes
        for name in set(sys.modules) - known:
            file = getattr(sys.modules[name], "__file__", None) or ""
            stems = [str(folder / name.partition(".")[0]) for folder in folders]
            if any(file == f"{stem}.py" or Path(file).is_relative_to(stem) for stem in stems):
                del sys.modules[name]
        linecache.checkcache()


def locate(target: str, folders: tuple[Path, ...], field: str) -> Target:
    """Find `module.member`, inside `searching`."""
    module, _, name = target.replace(":", ".").rpartition(".")
    parts = module.removesuffix(".py").split(".")
    files = [folder.joinpath(*parts[:-1], f"{parts[-1]}.py") for folder in folders]
    file = next((file for file in files if file.is_file()), None)
    if file is None or (len(parts) > 1 and (file.parent / "__init__.py").exists()):
        try:
            return Target(pkgutil.resolve_name(f"{'.'.join(parts)}.{name}"), ".".join(parts), name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{field}._target_ {target!r} cannot be imported, from {files[0].name} beside the "
                f"study or in the working folder, or from an installed package: "
                f"{type(error).__name__}: {error}"
            ) from None
    members = _execute(file, field)
    if name not in members:
        raise InputError(f"{field}._target_: {file} has no {name!r}.{suggest(name, members)}")
    return Target(members[name], _RUN_AS, name)


def _execute(file: Path, field: str) -> dict[str, Any]:
    """Run a file's present text. An import could find stale bytecode, or a namesake module."""
    module = types.ModuleType(_RUN_AS)
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    linecache.cache.pop(str(file), None)
    try:
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(
            f"{field}._target_: {file}, line {line}: {type(error).__name__}: {error}"
        ) from None
    return vars(module)


def modules_of(target: Target, folders: tuple[Path, ...]) -> tuple[Module, ...]:
    """Return a class's module, and those in `folders` that it imports, inside `searching`."""
    file = getattr(sys.modules.get(target.module), "__file__", None) or ""
    if not file.endswith(".py"):
        raise InputError(f"the source of {target.module}.{target.member} cannot be found")
    own = {x.name: x for x in _own_modules(target.module.partition(".")[0], folders)}
    first = own.get(target.module) or _read(target.module, Path(file), target.module == _RUN_AS)
    found, seen = {first.name: first} | own, set()
    while waiting := [module for module in found.values() if module.name not in seen]:
        for module in waiting:
            seen.add(module.name)
            for name in _imported(module.text) - found.keys():
                found |= {x.name: x for x in _own_modules(name, folders)}
    return first, *(found[name] for name in sorted(found) if name != first.name)


def _read(name: str, file: Path, shipped: bool = True) -> Module:
    text = importlib.util.decode_source(file.read_bytes()) if file.exists() else ""
    return Module(name, str(file), text, shipped)


def _imported(text: str) -> set[str]:
    """Return the top-level names that a text imports anywhere, inside functions too."""
    names = set()
    with contextlib.suppress(SyntaxError):  # Python reports it if the module is ever imported
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module or "")
    return {name.partition(".")[0] for name in names}


def _own_modules(name: str, folders: tuple[Path, ...]) -> list[Module]:
    """Return the module of a top-level name, or all those of a package, if it is in `folders`."""
    spec = None if name in (_RUN_AS, "__main__", "arqcube") else importlib.util.find_spec(name)
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    root = Path(places[0]) if places else Path()
    if not places or root.parent.resolve() not in map(Path.resolve, folders):
        return []
    if not root.is_dir():
        return [_read(name, root)] if root.suffix == ".py" else []
    files = set(root.rglob("*.py"))
    files |= {x / "__init__.py" for file in files for x in file.parents if x.is_relative_to(root)}
    dotted = {".".join(x.relative_to(root.parent).with_suffix("").parts): x for x in files}
    return [_read(name.removesuffix(".__init__"), file) for name, file in dotted.items()]

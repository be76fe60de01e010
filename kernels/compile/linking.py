"""Compiling a function only as a part of its callers, which halves the wait for a first answer.

numba optimises each function with all that it calls, and makes machine code of it. A kernel that is
five calls deep pays for that five times, though only the outermost code ever runs. This is built on
numba's internals, so `jit.py` can do without it.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, types

_INTERNALS = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")
_IDLE_PASSES = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
    *("RewriteDynamicRaises", "NopythonRewrites"),
}


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function's intermediate code, for its callers to link."""

    def _optimize_final_module(self) -> None:
        """The kernel that links it optimises the whole."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: object) -> None:
        """numba asks this of `codegen`. Without machine code, there is no variable to set."""


class LeanCompiler(compiler.Compiler):  # type: ignore[misc]
    """Leaves out the passes for what no kernel has, such as closures and array expressions."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [x for x in pipeline.passes if x[0].__name__ not in _IDLE_PASSES]
        return [pipeline]


class BriefCompiler(LeanCompiler):
    """Also optimises at LLVM's level 1, which does as well for code that mostly branches."""

    def compile_extra(self, function: Any) -> Any:
        level, numba.config.OPT = numba.config.OPT, type(numba.config.OPT)(min(numba.config.OPT, 1))
        try:
            return super().compile_extra(function)
        finally:
            numba.config.OPT = level


class _PartCompiler(BriefCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def compile_as_part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Raises `AttributeError` under a numba with other internals."""
    for name in _INTERNALS:
        getattr(codegen.JITCodeLibrary, name)
    compiled = numba.njit(**options, pipeline_class=_PartCompiler)(function)
    template = compiled.get_call_template

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        """Otherwise each constant that a caller's variable starts from gets a version."""
        return template(tuple(map(types.unliteral, arguments)), keywords)

    compiled.get_call_template = for_any_value
    return compiled

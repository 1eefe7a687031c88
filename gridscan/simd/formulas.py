"""Functions that only kernels call, which need no machine code of their own.

`numba.njit` would optimise each of them and emit its machine code, only for the kernel to inline
it and do both again. Here one is translated to LLVM code, and the kernel does the rest once.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.extending import intrinsic

_UNNEEDED = ("with_lifting", "inline_closure_likes", "inline_inlinables", "inline_overloads")


class _KernelCode(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would also set up its passes anew for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _PartOfAKernel(_KernelCode):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(compiler.CompilerBase):
    """Numba's compiler, without its passes for what no kernel has."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _PartOfAKernel if state.flags.no_compile else _KernelCode
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _UNNEEDED]
        pipeline.finalize()
        return [pipeline]


def for_kernels(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What a kernel calls in place of `function`. `options` are those of `numba.njit`."""

    @functools.cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        typing, target = cpu_target.typing_context, cpu_target.target_context
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = flags.no_cpython_wrapper = True
        return compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, pipeline_class=Pipeline
        )

    def define(typing: Any, *argument_types: Any) -> Any:
        result = translated(argument_types)

        def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, call

    # Numba reads the parameters from the signature, in which its typing context comes first.
    names = ["typing", *inspect.signature(function).parameters]
    parameters = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names
    ]
    define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    define.__name__, define.__doc__ = function.__name__, function.__doc__
    return intrinsic(define)

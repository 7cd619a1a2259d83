"""Numba's compiler, less the work that our kernels have no use for. That halves a first call."""

import copy
import functools
import gc
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, codegen, compiler, compiler_machinery, typed_passes
from numba.core.registry import cpu_target

from .lowering import HelperLowering, KernelLowering, declare_helper


class KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimized once, with its helpers. Numba's two earlier rounds serve reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else (made,)  # no tuple before 0.62
        passes.run(self._final_module, *builder)


class _HelperLibrary(KernelLibrary):
    """The code of a function that is always inlined, and so never runs by itself.

    Its own helpers are not linked into it, but straight into the kernel.
    """

    def finalize(self) -> None:
        self._finalized = True


# These rewrite what no kernel has: closures, array expressions, `with`, and literal arguments.
_NEEDLESS_PASSES = {
    "AnnotateTypes",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LowerHelper(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "dles_numba_helper_lowering", HelperLowering


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LowerKernel(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "dles_numba_kernel_lowering", KernelLowering


@functools.cache
def _remembering(context: Any) -> Any:
    """Return a typing context that resolves each call once. Numba asks again until types settle."""
    remembering, signatures = copy.copy(context), dict[Any, Any]()

    def resolve_function_type(function: Any, given: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, str):  # such as "static_getitem", which takes values
            return context.resolve_function_type(function, given, keywords)
        if (key := (function, *given)) not in signatures:
            signatures[key] = context.resolve_function_type(function, given, keywords)
        return signatures[key]

    remembering.resolve_function_type = resolve_function_type
    remembering.resolve_getattr = functools.cache(context.resolve_getattr)
    return remembering


class _LeanCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, *arguments: Any) -> None:
        super().__init__(_remembering(typing_context), *arguments)

    def define_pipelines(self) -> Any:
        (pipeline,), flags = super().define_pipelines(), self.state.flags
        # This one marks where each variable dies, for the reference counts.
        needless = _NEEDLESS_PASSES | (set() if flags.nrt else {"IRLegalization"})
        own = {typed_passes.NativeLowering: _LowerHelper if flags.forceinline else _LowerKernel}
        pipeline.passes = [
            (own.get(step, step), text)
            for step, text in pipeline.passes
            if step.__name__ not in needless
        ]
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        kind = _HelperLibrary if self.state.flags.forceinline else KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and collecting among them would add a tenth.
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


LEAN_COMPILER = {"pipeline_class": _LeanCompiler}


@functools.cache
def compile_helper(function: Callable[..., Any], signature: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return a function's result type, and how to emit a call that LLVM will inline.

    The public `overload` would make machine code for it, and again for each kind of caller.
    """
    flags = compiler.Flags()
    flags.forceinline = flags.no_compile = flags.enable_ssa = True
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    contexts = cpu_target.typing_context, cpu_target.target_context
    made = compiler.compile_extra(*contexts, function, signature, None, flags, {}, **LEAN_COMPILER)

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        context.add_linking_libs(dict.fromkeys([made.library, *made.library._linking_libraries]))
        callee = declare_helper(context, builder.module, made.fndesc)
        result = cgutils.alloca_once(builder, callee.args[0].type.pointee)
        # An exception is described right where the caller would describe its own.
        exception = builder.bitcast(builder.function.args[1], callee.args[1].type)
        code = builder.call(callee, [result, exception, *values])
        with builder.if_then(builder.icmp_signed(">", code, code.type(0)), likely=False):
            builder.ret(code)
        return context.get_returned_value(builder, made.signature.return_type, builder.load(result))

    return made.signature.return_type, emit

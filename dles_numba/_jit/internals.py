"""Every use of Numba beyond its documented API, each with its reason.

A new minor version of Numba can change any of them, which is why the dependency is capped.
"""

import copy
import functools
import gc
import uuid
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

import numba
from llvmlite import binding, ir
from numba import types

# Helpers for emitting IR. Numba's guide to extensions uses them, but promises nothing.
from numba.core import (
    cgutils as cgutils,
    codegen,
    compiler,
    compiler_machinery,
    lowering,
    serialize,
    typed_passes,
)
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python
from numba.core.typing import templates
from numba.np.ufunc import parallel

# Kernels allocate nothing, so they need no reference counts, whose atomics stall loops.
NO_REFERENCE_COUNTS = {"_nrt": False}
# `prange` allocates its schedule.
REFERENCE_COUNTS = {"_nrt": True}
# Wrappers take time to compile, and a kernel is called through neither.
NO_C_WRAPPER = {"no_cfunc_wrapper": True}
NO_PYTHON_WRAPPER = {"no_cpython_wrapper": True}

compiler_lock = global_compiler_lock
"""Held by whoever compiles or links: LLVM's state is shared by all threads."""

dumps: Callable[[Any], bytes] = serialize.dumps
"""Compiled code refers to objects that plain pickle cannot store."""


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimized once, with its helpers. Numba's two earlier rounds serve reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else (made,)  # no tuple before 0.62
        passes.run(self._final_module, *builder)


class _HelperLibrary(_KernelLibrary):
    """The code of a function that is always inlined, and so never runs by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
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


def _declare_helper(context: Any, module: Any, helper: Any) -> Any:
    """Numba's convention, but with whole arguments. It would pass an array as seven numbers."""
    outputs = context.call_conv.get_function_type(helper.restype, ())
    inputs = map(context.get_value_type, helper.argtypes)
    kind = ir.FunctionType(outputs.return_type, [*outputs.args, *inputs])
    return cgutils.get_or_insert_function(module, kind, helper.mangled_name)


class _KernelLowering(lowering.Lower):  # type: ignore[misc]
    def lower_binop(self, result_type: Any, expression: Any, operator: Any) -> Any:
        """Numba would find the types again, and try three ways to use a constant operand."""
        signature = self.fndesc.calltypes[expression]
        if any(isinstance(each, types.BaseTuple) for each in signature.args):
            return super().lower_binop(result_type, expression, operator)
        names, cast = (expression.lhs.name, expression.rhs.name), self.context.cast
        operands = [
            cast(self.builder, self.loadvar(name), self.typeof(name), kind)
            for name, kind in zip(names, signature.args, strict=True)
        ]
        result = self.context.get_function(operator, signature)(self.builder, operands)
        return cast(self.builder, result, signature.return_type, result_type)


class _HelperLowering(_KernelLowering):
    def setup_function(self, helper: Any) -> None:
        self.function = _declare_helper(self.context, self.module, helper)
        self.function.attributes.add("alwaysinline")
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = ir.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.call_conv.get_arguments(self.function)
        return self.fnargs


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LowerHelper(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "dles_numba_helper_lowering", _HelperLowering


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LowerKernel(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "dles_numba_kernel_lowering", _KernelLowering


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
        kind = _HelperLibrary if self.state.flags.forceinline else _KernelLibrary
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
        context.add_linking_libs([made.library])
        callee = _declare_helper(context, builder.module, made.fndesc)
        result = cgutils.alloca_once(builder, callee.args[0].type.pointee)
        # An exception is described right where the caller would describe its own.
        code = builder.call(callee, [result, builder.function.args[1], *values])
        with builder.if_then(builder.icmp_signed(">", code, code.type(0)), likely=False):
            builder.ret(code)
        return context.get_returned_value(builder, made.signature.return_type, builder.load(result))

    return made.signature.return_type, emit


def is_pool_started() -> bool:
    """Tell whether Numba's threads are running. Every public way to ask would start them."""
    return bool(parallel._is_initialized)


def pool_thread_count() -> int:
    """`numba.get_num_threads` of a started pool, without its locks, which a fork can leave held."""
    return int(parallel._get_num_threads())


def declare_type(function: Callable[..., Any], result_type: Callable[..., Any]) -> None:
    """Type calls of `function`; `result_type(*argument_types)` is None where they do not fit.

    The public `overload` would compile a function for each vector operation.
    """

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function
        # With a target, it is asked before the dozen that Numba has for an operator.
        metadata: ClassVar = {"target": "cpu"}

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            result = result_type(*arguments)
            return None if result is None else templates.signature(result, *arguments)

    templates.infer_global(function, types.Function(Template))


def processor(context: Any) -> tuple[str, str, str]:
    """Return the triple, name and features that code is made for, after Numba's settings."""
    return context.codegen().magic_tuple()  # type: ignore[no-any-return]


def has_feature(name: str) -> bool:
    return f"+{name}" in processor(cpu_target.target_context)[2].split(",")


def checks_bounds(context: Any) -> bool:
    """Our own loads and stores obey `NUMBA_BOUNDSCHECK`, as Numba's do."""
    return bool(context.enable_boundscheck)


def compile_kernel(dispatcher: Any, signature: tuple[Any, ...]) -> tuple[int, Any]:
    """Return the address of a function's machine code, and the context that made it.

    The public `cfunc` takes no arrays, and swallows exceptions.
    """
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return address, result.target_context


def emit_kernel_call(
    context: Any, builder: Any, address: Any, signature: tuple[Any, ...], arguments: Sequence[Any]
) -> Any:
    """Call an address from `compile_kernel` by Numba's convention; return whether it raised."""
    convention = context.call_conv
    pointer_type = convention.get_function_type(types.none, signature).as_pointer()
    callee = builder.inttoptr(address, pointer_type)
    return convention.call_function(builder, callee, types.none, signature, arguments)[0].is_error


class Store(Protocol):
    def load(self, key: Any) -> Any: ...
    def save(self, key: Any, data: Any) -> None: ...


def compile_ir(
    context: Any, store: Store, key: Any, emit: Callable[[Any], None]
) -> tuple[int, Any]:
    """Return the address and the owner of the function that `emit(module)` names as its module.

    Numba has no public way to compile plain IR.
    """
    generator, key = context.codegen(), (key, processor(context))
    if stored := store.load(key):
        library = generator.unserialize_library(stored)
    else:
        library = _KernelLibrary(generator, f"dles_numba.{uuid.uuid4().hex}")
        library.enable_object_caching()
        emit(module := library.create_ir_module(library.name))
        library.add_ir_module(module)
        store.save(key, library.serialize_using_object_code())
    return library.get_pointer_to_function(library.name), library


@functools.cache
def _add_runtime_symbols() -> None:
    """Do the first half of `rtsys.initialize`.

    The second takes 30 ms to compile helpers, of which stored code has its own copies.
    """
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _Cache:
    """What a dispatcher expects of its cache."""

    cache_path = None

    def __init__(self, store: Store, before_compiling: Callable[[], None]) -> None:
        self._store, self._before_compiling = store, before_compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and SciPy with it: half a second that
        # finished machine code has no use for. It needs only the runtime's symbols.
        _add_runtime_symbols()
        stored = self._store.load((signature, processor(context)))
        if not stored:
            self._before_compiling()
        return stored and compiler.CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        assert not result.library.has_dynamic_globals, "it holds addresses of this process"
        self._store.save((signature, processor(result.target_context)), result._reduce())


def cached_dispatcher(
    function: Callable[..., Any], store: Store, before_compiling: Callable[[], None], **options: Any
) -> Any:
    """Like `njit(cache=True)`, which cannot be given another place to keep the code."""
    dispatcher = numba.njit(function, **options)
    dispatcher._cache = _Cache(store, before_compiling)
    return dispatcher

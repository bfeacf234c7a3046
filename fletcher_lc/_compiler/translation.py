"""The quick build's first half: each kernel function as LLVM code, unoptimised.

Left alone, Numba optimises each function together with everything below it and generates machine
code for the lot, at every level of the call tree. It also runs passes, and counts references, that
the kernel has no need of. Avoiding that takes Numba's internals, so this module may fail, even at
import, on a new release of Numba. `build` then turns to `portable`.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

from .jit import OPTIONS, kernel_callees, with_globals

_dispatchers: dict[Any, Any] = {}  # for each kernel function


class _Translation(JITCodeLibrary):
    """LLVM code that is neither optimised nor run before it is linked."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LeanLower(Lower):
    def incref(self, kind: Any, value: Any) -> None:
        pass

    decref = incref

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        if self.context.enable_debuginfo:
            return super().alloca_lltype(name, kind, datamodel)
        return cgutils.alloca_once(self.builder, kind)  # Numba would ask LLVM for the type's size


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "fletcher_lc_lowering"
    lowering_class = _LeanLower


class _Translator(CompilerBase):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Translation(state.targetctx.codegen(), state.func_id.func_qualname)
        state.type_annotation = None
        passes = PassManager("fletcher_lc")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


def _translator(function: Any) -> Any:
    if function in _dispatchers:
        return _dispatchers[function]
    callees = {name: _translator(callee) for name, callee in kernel_callees(function).items()}
    decorate = njit(pipeline_class=_Translator, no_cfunc_wrapper=True, **OPTIONS)
    dispatcher = _dispatchers[function] = decorate(with_globals(function, callees))
    # Numba would compile the function again for each constant that it is called with.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(types.unliteral, args)), keywords
    )
    return dispatcher


@contextmanager
def _hurry() -> Iterator[None]:
    """Type each operation once, and not at each use, and collect no garbage meanwhile."""
    functions: Any = BaseFunction
    resolve, collecting = functions.get_call_type, gc.isenabled()
    known: dict[Any, Any] = {}

    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        key = (function, tuple(args))
        if keywords or key not in known:
            signature = resolve(function, context, args, keywords)
            if keywords:
                return signature
            known[key] = signature
        return known[key]

    with global_compiler_lock:
        functions.get_call_type = remembered
        gc.disable()
        try:
            yield
        finally:
            functions.get_call_type = resolve
            if collecting:
                gc.enable()


def _c_wrapper(compiled: Any, name: str) -> Any:
    """A module with a C function that returns the result, or 0 if a bounds check failed."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(name)
    result = context.get_value_type(signature.return_type)
    arguments = [context.get_value_type(argument) for argument in signature.args]
    wrapper = ir.Function(module, ir.FunctionType(result, arguments), name)
    builder = ir.IRBuilder(wrapper.append_basic_block())
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, signature, wrapper.args
    )
    builder.ret(builder.select(status.is_error, result(0), value))
    return binding.parse_assembly(str(module))


def target_machine() -> Any:
    return cpu_target.target_context.codegen()._tm


def translate(function: Any, arguments: tuple[types.Type, ...], name: str) -> bytes:
    """LLVM bitcode that exports a kernel function to C."""
    entry = _translator(function)
    with _hurry():
        entry.compile(arguments)
    compiled = entry.overloads[arguments]
    callees_first: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in callees_first:
            for callee in library._linking_libraries:
                visit(callee)
            callees_first[library] = None

    visit(compiled.library)
    module = _c_wrapper(compiled, name)
    for library in reversed(callees_first):
        own = isinstance(library, _Translation)
        module.link_in(library._final_module if own else library._get_module_for_linking(), True)
    return bytes(module.as_bitcode())

"""How the kernel is compiled.

Left alone, Numba optimises each function together with everything below it and generates machine
code for the lot, at every level of the call tree. Here each function is only translated to LLVM.
`link` joins the translations and optimises them once, which is about eight times quicker.
"""

from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

from llvmlite import binding, ir
from numba import config, njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_NARROW = "fletcher_lc_narrow"
_sources: dict[Any, Any] = {}  # the Python function behind each kernel function


class _Translation(JITCodeLibrary):
    """LLVM code that waits for `link`, and is neither optimised nor run before that."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Translator(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Translation(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def kernel(function: Function) -> Function:
    """`njit` with IEEE division, for a function that only other kernel functions call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    dispatcher = njit(error_model="numpy", pipeline_class=_Translator, **options)(function)
    if not config.DISABLE_JIT:
        # Numba would compile the function again for each constant that it is called with.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, keywords: resolve(
            tuple(map(types.unliteral, args)), keywords
        )
    _sources[dispatcher] = function
    return cast(Function, dispatcher)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def variant(entry: Any, replacements: Mapping[Any, Any]) -> Any:
    """A kernel function in which each call of a key, at any depth, goes to its value instead.

    Functions that reach no key are shared with the original. A replacement may call its own key.
    """
    made: dict[Any, Any] = {}

    def rebuild(function: Any, own_key: Any = None) -> Any:
        source = _sources[function]
        names, changed = source.__globals__, {}
        for name in _global_names(source.__code__):
            callee = names.get(name)
            if callable(callee) and (callee in _sources or callee in replacements):
                new = rebuild(callee) if callee is own_key else resolve(callee)
                if new is not callee:
                    changed[name] = new
        if not changed:
            return function
        copy = FunctionType(
            source.__code__, names | changed, None, source.__defaults__, source.__closure__
        )
        return kernel(copy)

    def resolve(function: Any) -> Any:
        if function not in made:
            made[function] = rebuild(replacements.get(function, function), function)
        return made[function]

    return resolve(entry)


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


def is_narrow(builder: Any) -> Any:
    """A constant that `link` sets: whether the code is for problems of at most four variables."""
    flag = builder.module.globals.get(_NARROW) or ir.GlobalVariable(
        builder.module, ir.IntType(1), _NARROW
    )
    return builder.load(flag)


def link(entry: Any, arguments: tuple[types.Type, ...], name: str, narrow: bool = False) -> Any:
    """The optimised module that exports a kernel function to C, and the machine that it is for."""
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
        module.link_in(library._get_module_for_linking(), preserve=True)
    flag = binding.parse_assembly(f"@{_NARROW} = constant i1 {int(narrow)}")
    flag.triple, flag.data_layout = module.triple, module.data_layout
    module.link_in(flag)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != name:
            symbol.linkage = "internal"

    # The dense loops are in lanes already; unrolling them only slows the short ones.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    machine = compiled.target_context.codegen()._tm
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module, machine

"""The quick build's first half: each kernel function as LLVM code, unoptimised.

Left alone, Numba optimises each function together with everything below it and generates machine
code for the lot, at every level of the call tree. It also runs passes, and counts references, that
the kernel has no need of. Avoiding that takes Numba's internals, so this module may fail, even at
import, on a new release of Numba. `build` then turns to `portable`.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import config, njit, types
from numba.core import base, cgutils, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.interpreter import Interpreter
from numba.core.ir import Arg, Assign, Branch, Inst, Return, Var
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

from .._compiler.jit import OPTIONS, is_kernel, kernel_callees, with_globals
from .._compiler.layout import RARE, StateType
from .loops import with_lean_loops

# LLVM optimises a function again in each caller that it is inlined into. That doubles the time to
# compile, and buys nothing in these parts, which run seldom or between many calls of f.
_OFF_THE_FAST_PATH = (
    *("derivatives", "factors.dense.face", "factors.limited.face"),
    *("subproblem.interior", "subproblem.repair", "subproblem.dense.flat_directions"),
    *("region.units", "termination.probe", "termination.kinks", "termination.follow_up"),
    *("termination.ladder", "termination.survey", "termination.directions"),
)
_SHORT = 8  # lines; such a function may be a test that every iteration makes
_IN_EVERY_ITERATION = ("estimate_errors", "note_curvature", "review_step")
_NO_WRAPPERS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_NO_ERROR = ir.IntType(32)(0)
_RARELY = [1, 30]  # the weights of a branch
_dispatchers: dict[Any, Any] = {}  # for each kernel function


def _clears(instruction: Any) -> bool:
    value = instruction.operands[0] if isinstance(instruction, ir.StoreInstr) else None
    return isinstance(value, ir.Constant) and value.constant in (None, 0)


def _keep_loops(function: Any) -> None:
    """LLVM would turn short loops into calls of memset, which the next load must wait for."""
    for name in ("memset", "memcpy", "memmove"):
        set.add(function.attributes, f'"no-builtin-{name}"')


class _Translation(JITCodeLibrary):
    """LLVM code that is neither optimised nor run before it is linked."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for entry in function.blocks[:1]:  # Numba clears each variable, for reference counts
                entry.instructions[:] = [i for i in entry.instructions if not _clears(i)]
            _keep_loops(function)
        super().add_ir_module(module)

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

    def lower_block(self, block: Any) -> None:
        """Without the text that Numba prepares for each statement, in case of an error."""
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            plain = isinstance(statement, Assign) and not isinstance(statement.value, Arg)
            if plain and not self.context.enable_debuginfo:
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            elif isinstance(statement, Return) and self.fndesc.restype == types.none:
                self.builder.ret(_NO_ERROR)  # with no result stored, its pointer goes unused
            else:
                self.lower_inst(statement)
        if isinstance(block.terminator, Branch) and self._tests_rare_field(block):
            self.builder.block.terminator.set_weights(_RARELY)
        self.post_block(block)

    def post_lower(self) -> None:
        """Only a bounds check can fail. Without those, no caller need test for an error."""
        super().post_lower()
        for block in () if config.BOUNDSCHECK else self.function.blocks:
            if isinstance(block.terminator, ir.Ret):
                block.terminator.operands = [_NO_ERROR]

    def _tests_rare_field(self, block: Any) -> bool:
        values = {s.target.name: s.value for s in block.body if isinstance(s, Assign)}
        truth = values[block.terminator.cond.name]  # a call of `bool`, unless it ends a loop
        tested: Any = values.get(truth.args[0].name) if truth.op == "call" else None
        owner = self.typeof(tested.value.name) if getattr(tested, "op", "") == "getattr" else None
        return isinstance(owner, StateType) and owner.prefix + tested.attr in RARE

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
    decorate = njit(pipeline_class=_Translator, **_NO_WRAPPERS, **OPTIONS)
    dispatcher = _dispatchers[function] = decorate(with_lean_loops(with_globals(function, callees)))
    # Numba would compile the function again for each constant that it is called with.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(types.unliteral, args)), keywords
    )
    return dispatcher


def _remembering(resolve: Any) -> Any:
    """Type each operation once, and not at each use."""
    known = cache(lambda function, context, args: resolve(function, context, args, {}))
    return lambda function, context, args, keywords: (
        resolve(function, context, args, keywords)
        if keywords
        else known(function, context, tuple(args))
    )


def _variables_in(statement: Any, value: Any) -> list[Any]:
    """Numba's search for variables, without a call for each leaf."""
    found = []
    is_sequence = isinstance(value, list | tuple)
    for item in value.values() if isinstance(value, dict) else value if is_sequence else [value]:
        kind = type(item)
        if kind is Var:
            found.append(item)
        elif kind is list or kind is tuple or kind is dict:
            found += _variables_in(statement, item)
        elif isinstance(item, Inst):
            found += item.list_vars()
    return found


@contextmanager
def _hurry() -> Iterator[None]:
    """Spare Numba needless work. Its lock keeps other compilations out meanwhile."""
    quicker: list[tuple[Any, str, Any]] = [
        (BaseFunction, "get_call_type", _remembering),
        (base, "_has_loc", cache),
        (Inst, "_rec_list_vars", lambda _: _variables_in),
        (Interpreter, "post_process", _unless_kernel),
    ]
    with global_compiler_lock, ExitStack() as undo:
        for owner, name, improve in quicker:
            if original := getattr(owner, name, None):
                undo.callback(setattr, owner, name, original)
                setattr(owner, name, improve(original))
        if gc.isenabled():
            undo.callback(gc.enable)
            gc.disable()
        yield


def _unless_kernel(rewrite: Any) -> Any:
    """Numba's rewrites of bytecode are for `with`, `try` and `*`, which the kernel never uses."""
    return lambda interpreter, rewrites, code: (
        code if is_kernel(code.func_id.func) else rewrite(interpreter, rewrites, code)
    )


def _joined(modules: list[Any]) -> Any:
    """In halves, as each link takes time in proportion to the module that it adds to."""
    if len(modules) == 1:
        return modules[0].clone()
    first = _joined(modules[: len(modules) // 2])
    first.link_in(_joined(modules[len(modules) // 2 :]))
    return first


def _is_out_of_line(function: Any) -> bool:
    return "is_out_of_line" in vars(function) or (
        function.__module__.partition(".kernel.")[2].startswith(_OFF_THE_FAST_PATH)
        and len({line for *_, line in function.__code__.co_lines()}) > _SHORT
        and function.__name__ not in _IN_EVERY_ITERATION
    )


def _out_of_line() -> set[str]:
    return {
        compiled.fndesc.mangled_name
        for function, dispatcher in _dispatchers.items()
        if _is_out_of_line(function)
        for compiled in dispatcher.overloads.values()
    }


def _c_wrapper(compiled: Any, name: str) -> Any:
    """A module with a C function that returns the result, or 0 if a bounds check failed."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(name)
    result = context.get_value_type(signature.return_type)
    arguments = [context.get_value_type(argument) for argument in signature.args]
    wrapper = ir.Function(module, ir.FunctionType(result, arguments), name)
    _keep_loops(wrapper)  # or the function could not be inlined here
    builder = ir.IRBuilder(wrapper.append_basic_block())
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, signature, wrapper.args
    )
    builder.ret(builder.select(status.is_error, result(0), value))
    return binding.parse_assembly(str(module))


def target_machine() -> Any:
    """Numba's own loads a 64-bit address for each constant and each call, which x86-64 can spare.

    `objects.load_object` puts code and constants side by side, so relative addresses reach.
    """
    codegen = cpu_target.target_context.codegen()
    triple = binding.get_process_triple()
    if not (triple.startswith("x86_64") and "linux" in triple):
        return codegen._tm
    return binding.Target.from_triple(triple).create_target_machine(
        cpu=codegen._get_host_cpu_name(),
        features=codegen._tm_features,
        opt=int(config.OPT),
        reloc="pic",
        codemodel="small",
        jit=True,
    )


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
    own = [library for library in callees_first if isinstance(library, _Translation)]
    module = _joined([_c_wrapper(compiled, name), *(library._final_module for library in own)])
    for library in reversed(callees_first):
        if not isinstance(library, _Translation):
            module.link_in(library._get_module_for_linking(), preserve=True)
    out_of_line = _out_of_line()
    for symbol in module.functions:
        if symbol.name in out_of_line:
            symbol.add_function_attribute("noinline")
    return bytes(module.as_bitcode())

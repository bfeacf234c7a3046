"""Joins the rewriting to Numba: compiles the original, and calls the new code in its place."""

import re
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import TypingError, types
from numba.extending import intrinsic

from .assembly import Module
from .layout import FIRST_OWN_FAULT, OFFSETS, TOO_LONG, UNKNOWN_BLAS
from .program import Program
from .settling import emit_settle, may_hold_boxes
from .tape import TAPE, emit_release

VECTOR = types.float64[::1]


def _assembly(library: Any) -> str:
    """The code of a fresh function and of all that it calls, even from Numba's cache.

    Numba leaves out a function that is called only by mutual recursion, so that is fetched.
    """
    text, waiting = library.get_llvm_str(), [library]
    while waiting and (missing := Module(text).unresolved()):
        other = waiting.pop()
        waiting += other._linking_libraries
        if any(map(Module(other.get_llvm_str()).exports, missing)):
            module = binding.parse_assembly(text)
            module.link_in(binding.parse_assembly(other.get_llvm_str()))
            text = str(module)
    return str(text)


def _program(context: Any, run: Any, kinds: tuple[types.Type, ...], title: str) -> Program:
    def link(function: Any, signature: tuple[types.Type, ...]) -> str:
        if signature not in function.overloads:
            function.compile(signature)
        compiled = function.overloads[signature]
        context.add_linking_libs([compiled.library])
        return str(compiled.fndesc.llvm_func_name)

    run.compile(kinds)
    compiled = run.overloads[kinds]
    program = Program(_assembly(compiled.library), compiled.fndesc.llvm_func_name, title, link)
    try:
        module = binding.parse_assembly(program.text)
        module.verify()
    except RuntimeError as error:
        program.refuse(f"its LLVM code has a form that is not known. Use jac=False. {error}")
    context.active_code_library.add_llvm_module(module)
    return program


def _is_only_read(program: Program, position: int) -> bool:
    """Whether LLVM has proved that f does not write to the array at this position in args."""
    data = re.compile(rf".* read(only|none) .*%arg\.args\.{position}\.4")
    return any(map(data.fullmatch, program.parameters))


def _emit_call(
    context: Any, builder: Any, sig: Any, values: Any, run: Any, title: str, limit: int
) -> None:
    tape, *arguments = values
    kinds, convention = tuple(sig.args[1:]), context.call_conv
    program = _program(context, run, kinds, title)
    try:
        may_hold_boxes(kinds[-1])
    except TypingError as error:
        program.refuse(error.msg)
    prototype = convention.get_function_type(types.none, (*kinds, TAPE))
    callee = ir.Function(builder.module, prototype, program.name)
    status, _ = convention.call_function(
        builder, callee, types.none, (*kinds, TAPE), (*arguments, tape)
    )

    for position, kind in enumerate(kinds[-1]):
        if not (isinstance(kind, types.Array) and _is_only_read(program, position)):
            emit_settle(
                context, builder, tape, kind, builder.extract_value(arguments[-1], position)
            )

    word = ir.IntType(64)
    fault = builder.load(
        builder.gep(builder.bitcast(tape, word.as_pointer()), [word(OFFSETS["fault"] // 8)])
    )
    reasons = dict(enumerate(program.faults, FIRST_OWN_FAULT))
    reasons[UNKNOWN_BLAS] = "BLAS or LAPACK is called in a way that has no rule. Use jac=False"
    reasons[TOO_LONG] = (
        f"its tape needs more than the limit of {round(limit / 2**20, 3):g} MB, or than there is. "
        "Raise FLETCHER_LC_TAPE_MB in the environment, or use jac=False, which needs no tape"
    )
    with builder.if_then(builder.icmp_signed("!=", fault, word(0)), likely=False):
        emit_release(builder, tape)
        for code, reason in reasons.items():
            with builder.if_then(builder.icmp_signed("==", fault, word(code))):
                exception = MemoryError if code == TOO_LONG else TypeError
                message = f"cannot differentiate {title}: {reason}."
                convention.return_user_exc(builder, exception, (message,))
    with builder.if_then(status.is_error, likely=False):
        emit_release(builder, tape)
        convention.return_status_propagate(builder, status)


def recorder(run_for: Callable[[Any], Any], title: str, limit: int) -> Any:
    """`record(tape, x, outputs, args)`, which does what `run(x, outputs, args)` does, on a tape.

    `run_for` gives that function for the type of args. If `record` raises, it frees the tape.
    """

    @intrinsic
    def record(typing_context: Any, tape: Any, x: Any, outputs: Any, args: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
            try:
                _emit_call(context, builder, sig, values, run_for(sig.args[-1]), title, limit)
            except AttributeError as error:
                raise TypingError(
                    f"automatic derivatives do not work with Numba {numba.__version__}, which "
                    f"has changed its insides ({error}). Use jac=False, or an earlier Numba"
                ) from error
            return context.get_dummy_value()

        return types.none(TAPE, VECTOR, VECTOR, args), emit

    return record

"""Finds the tests for equality behind which Numba's own functions take a shortcut.

`np.logaddexp(a, b)` returns a + ln 2 if a == b, `np.interp` returns the table's entry at a knot,
and z ** w is z·z if w == 2. Each value is right, but its derivative is not, and starts such as zero
land on these points. So where such a test depends on x, it is made to fail: the general branch
gives the same value. What LLVM has inlined is known by its shape.
"""

import re

from .assembly import Function, Instruction, Module, successors

_EQUAL, _UNEQUAL = ("oeq", "ueq"), ("one", "une")
_SUMS = {"fadd", "fsub", "fneg", "fmul"}
_INTERP = re.compile("np_interp_impl_(complex_)?inner")
_DEPTH = 2  # how far back two comparisons are searched for a number in common


def is_equality(test: Instruction) -> bool:
    return test.opcode == "fcmp" and test.rest.startswith(_EQUAL + _UNEQUAL)


def holds_if_equal(test: Instruction) -> bool:
    return test.rest.startswith(_EQUAL)


def _sources(function: Function, instruction: Instruction, depth: int = _DEPTH) -> set[str]:
    found = set(instruction.registers)
    for register in instruction.registers if depth else ():
        definition = function.definitions.get(register)
        if definition and definition.opcode in _SUMS:
            found |= _sources(function, definition, depth - 1)
    return found


def _is_logaddexp(function: Function, test: Instruction, general: list[Instruction]) -> bool:
    """The general branch orders the same two numbers, and then takes log1p of an exponential."""
    orderings = [i for i in general if i.opcode == "fcmp"]
    nearby = general + [i for label in successors(general) for i in function.blocks[label]]
    return (
        not any(map(is_equality, orderings))
        and any(_sources(function, i) & _sources(function, test) for i in orderings)
        and any("log1p" in i.callee for i in nearby)
        and any("exp" in i.callee for i in nearby)
        and not any(i.opcode == "fdiv" for i in general)
    )


def _is_interpolation(function: Function, test: Instruction) -> bool:
    """The difference of the same two numbers is only ever multiplied, by the slope."""
    differences = [
        user
        for user in (function.users[test.registers[0]] if test.registers else ())
        if user.opcode == "fsub" and set(user.registers) == set(test.registers)
    ]
    factors = [other.opcode for user in differences for other in function.users[user.result]]
    return len(test.registers) == 2 and set(factors) == {"fmul"}


def shortcuts(function: Function, module: Module) -> set[str]:
    """The registers of those tests."""
    if _INTERP.search(function.name):
        return {i.result for i in function if is_equality(i)}
    found = set()
    if module.has_inlined(_INTERP):  # as happens under forceinline
        found = {i.result for i in function if is_equality(i) and _is_interpolation(function, i)}
    for block in function.blocks.values():
        branch = block[-1]
        condition = function.definitions.get(branch.registers[0]) if branch.registers else None
        if branch.opcode != "br" or condition is None:
            continue
        parts = [condition] + [
            function.definitions[register]
            for register in condition.registers
            if condition.opcode in ("and", "or", "select") and register in function.definitions
        ]
        for test in filter(is_equality, parts):
            general = function.blocks[successors(block)[holds_if_equal(test)]]
            is_square = "2.000000e+00" in test.rest and any(
                i.callee == "numba_cpow" for i in general
            )
            if is_square or (test is condition and _is_logaddexp(function, test, general)):
                found.add(test.result)
    return found

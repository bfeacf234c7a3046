"""Finds where a float's bits may be used as an integer, since a box's are not the number's.

LLVM also copies floats as integers, which does no harm.
"""

import re

from .assembly import Function, Instruction
from .symbols import MOVES

_CARRIERS = {"phi", "select", "freeze", "insertelement", "extractelement", "shufflevector"}
_BITWISE = {"and", "or", "xor", "shl", "lshr", "ashr", "add", "sub", "trunc"}
_WORDS = r"(i64|<\d+ x i64>)"
_SIGN = re.compile(rf"[la]shr .*, (63|splat \(i64 63\)|<(i64 63,? ?)+>)|and .*, {-(2**63)}")

_HASH_RADIX = "0x41B0000000000000"  # 2²⁸, by which Numba's hash of a float multiplies

COPIED, TESTED, COMPUTED = range(3)


def source_type(instruction: Instruction) -> str:
    """The type of the result, if that is made of words which may be boxes; else ''."""
    if instruction.opcode == "load":
        match = re.match(rf"(?:volatile )?{_WORDS},", instruction.rest)
    elif instruction.opcode == "bitcast":
        match = re.fullmatch(rf"(?:double|<\d+ x double>) .* to {_WORDS}", instruction.rest)
    else:
        is_move = MOVES.fullmatch(instruction.callee)
        match = re.match(rf"{_WORDS} @", instruction.rest) if is_move else None
    return match[1] if match else ""


def is_hash(function: Function, instruction: Instruction) -> bool:
    """Whether a call starts the hash of a float. A dict goes on to compare its keys' bytes."""
    return "frexp" in instruction.callee and any(_HASH_RADIX in other.text for other in function)


def _only_tests(function: Function, user: Instruction, depth: int = 4) -> bool:
    """Whether nothing comes of an instruction but a sign or a comparison."""
    if user.opcode == "icmp" or _SIGN.fullmatch(user.text):
        return True
    following = function.users[user.result]
    return (
        user.opcode in _BITWISE
        and depth > 0
        and all(_only_tests(function, other, depth - 1) for other in following)
    )


def _copies(user: Instruction) -> bool:
    """Whether it stores the words, or makes floats of them again."""
    if user.opcode == "bitcast":
        return user.text.rstrip(">").endswith("double")
    return user.opcode == "store" or bool(MOVES.fullmatch(user.callee) and not user.result)


def use_of(function: Function, register: str) -> int:
    """COPIED, TESTED, or COMPUTED for anything else and for a mixture."""
    uses, seen, waiting = set(), {register}, [register]
    while waiting:
        for user in function.users[waiting.pop()]:
            if user.opcode in _CARRIERS:
                if user.result not in seen:
                    seen.add(user.result)
                    waiting.append(user.result)
            elif _copies(user):
                uses.add(COPIED)
            else:
                uses.add(TESTED if _only_tests(function, user) else COMPUTED)
    return COMPUTED if len(uses) > 1 else max(uses, default=COPIED)

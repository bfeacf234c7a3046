"""Rewrites a module: one function, and each function that can be called from it."""

import re
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from numba import TypingError, types

from . import recording, symbols
from .assembly import REAL, UNRESOLVED, Function, Instruction, Module, lanes, with_fixed_vectors
from .layout import FIRST_OWN_FAULT, POOL
from .rewriting import Rewriter
from .special import digamma
from .tape import TAPE, grow

Linker = Callable[[Any, tuple[types.Type, ...]], str]  # a jitted function's symbol, once linked
_SMALL = r"(double|float|i32|i16|i8|i1) "  # arguments that cannot hold an address
_KINDS = {ord("d"): False, ord("z"): True}  # whether BLAS's letter for a precision is complex


class Program:
    """`text` defines `name`: the function `root`, with the tape as one more argument."""

    def __init__(self, assembly: str, root: str, title: str, link: Linker) -> None:
        self.module, self._title, self._link = Module(with_fixed_vectors(assembly)), title, link
        self._prefix = f"fletcher_lc.{uuid.uuid4().hex}"
        self._parts: dict[object, str] = {}  # the new declarations and definitions
        self._names: dict[object, str] = {}
        self._results: dict[object, str] = {}  # the types that the helpers return
        self._waiting: list[str] = []
        self.faults: list[str] = []  # the reasons, from FIRST_OWN_FAULT on
        if re.search(r"^@fletcher_lc_(kernel|fit) ", assembly, re.M):
            self.refuse(symbols.NESTED_SOLVE)
        if POOL in assembly:
            self.refuse(symbols.NESTED_DERIVATIVE)
        self._declare("@llvm.expect.i1", "i1", ["i1", "i1"])
        self.grow = self._adapter(grow, (TAPE, types.int64), "i64", ["i64"], "noinline cold")

        self.name = self._rewritten(root)[1:]
        self.parameters = self.module.function(root).parameters
        while self._waiting:
            original = self._waiting.pop()
            text = Rewriter(self, self.module.function(original)).definition(self._names[original])
            self._parts[original] = text.replace("define ", "define internal ", original != root)
        self.text = self.module.joined("\n".join(self._parts.values()))

    def refuse(self, reason: str) -> NoReturn:
        raise TypingError(f"cannot differentiate {self._title}: {reason}.")

    def fault(self, reason: str) -> int:
        """The code for a reason that can show only when the function runs."""
        if reason not in self.faults:
            self.faults.append(reason)
        return FIRST_OWN_FAULT + self.faults.index(reason)

    def _new_name(self, key: object) -> str:
        return self._names.setdefault(key, f"@{self._prefix}.{len(self._names)}")

    def _rewritten(self, name: str) -> str:
        if name not in self._names:
            self._waiting.append(name)
        return self._new_name(name)

    def _declare(self, symbol: str, returns: str, kinds: list[str]) -> None:
        if not self.module.has_function(symbol[1:].strip('"')):
            self._parts[symbol] = f"declare {returns} {symbol}({', '.join(kinds)})"

    def _helper(self, helper: Any, shape: tuple[Any, ...], attributes: str) -> tuple[str, str]:
        """The type of the result and the symbol, for one of the functions in `recording`."""
        key = helper, str(shape), attributes
        if key not in self._parts:
            returns, parameters, body = helper(*shape)
            self._results[key] = returns
            head = f"{returns} {self._new_name(key)}({parameters}, {recording.TAPE})"
            self._parts[key] = f"define internal {head} {attributes} {{\nstart:{body}\n}}"
        return self._results[key], self._names[key]

    def helper_call(
        self, helper: Any, shape: tuple[Any, ...], arguments: Iterable[object], inline: bool
    ) -> str:
        returns, symbol = self._helper(helper, shape, "alwaysinline" if inline else "noinline")
        return f"call {returns} {symbol}({', '.join(map(str, arguments))}, {recording.TAPE})"

    def _adapter(
        self, function: Any, signature: Any, returns: str, kinds: list[str], attributes: str = ""
    ) -> str:
        target = f'@"{self._link(function, signature)}"'
        self._declare(target, "i32", ["i64*", "i8**", "i8*", *kinds])
        return self._helper(recording.adapter, (target, returns, kinds), attributes)[1]

    def intrinsic(self, name: str, kind: str, arguments: list[str]) -> str:
        symbol = f"@llvm.{name}.{f'v{lanes(kind)}' if lanes(kind) else ''}f64"
        self._declare(symbol, kind, [kind] * len(arguments))
        return f"call {kind} {symbol}({', '.join(f'{kind} {a}' for a in arguments)})"

    def scalar_function(self, name: str, argument: str) -> str:
        if name == "digamma":
            symbol = self._adapter(digamma, (TAPE, types.float64), "double", ["double"])
            return f"call double {symbol}(double {argument}, {recording.TAPE})"
        self._declare(f"@{name}", "double", ["double"])
        return f"call double @{name}(double {argument})"

    def _target(self, function: Function, instruction: Instruction) -> str:
        """The name of the function that is called, or '' if that is not known until it runs."""
        assert instruction.call
        if instruction.call.callee.startswith("@"):
            return instruction.callee
        pointer = function.definitions.get(instruction.call.callee)
        while pointer and pointer.opcode == "bitcast" and pointer.registers:
            pointer = function.definitions.get(pointer.registers[0])
        unresolved = UNRESOLVED.search(pointer.text) if pointer else None
        return unresolved[1] if unresolved else ""

    def follows(self, function: Function, instruction: Instruction) -> bool:
        """Whether a call goes to a function that is rewritten too."""
        name = self._target(function, instruction)
        return self.module.defines(name) and not name.startswith("NRT_")

    def call(self, function: Function, instruction: Instruction) -> str:
        """The new text of a call that does no arithmetic on the doubles among its arguments."""
        call, name = instruction.call, self._target(function, instruction)
        assert call
        if self.follows(function, instruction):
            symbol = self._rewritten(name)
        elif routine := symbols.ROUTINES.fullmatch(name):
            symbol = self._stand_in(routine[1], instruction)
        elif name == symbols.SINGULAR_VALUES:
            code = self.fault(symbols.unknown_call(name))
            symbol = self._helper(recording.failure, (code,), "")[1]
            return f"call i32 {symbol}(i64 0, {recording.TAPE})"
        else:
            self.why_only_constants(instruction)
            symbol = ""
        arguments = ", ".join([*call.arguments, recording.TAPE])
        return f"call {call.returns} {symbol}({arguments})" if symbol else instruction.text

    def _stand_in(self, name: str, instruction: Instruction) -> str:
        """The symbol, or '' in single precision, where nothing depends on x."""
        from .routines import stand_in

        assert instruction.call
        arguments = instruction.call.arguments
        letter = str(ord("z")) if name == "cpow" else arguments[0].split()[-1]
        if not letter.isdigit():
            self.refuse(symbols.unknown_instruction(instruction.text))
        if int(letter) not in _KINDS:
            return ""
        kinds = [re.match(r"[{<[].*[]>}]\**|\S+", item)[0] for item in arguments]  # type: ignore[index]
        returns = instruction.call.returns.split()[-1]
        return self._adapter(*stand_in(name, _KINDS[int(letter)]), returns, kinds)

    def why_only_constants(self, instruction: Instruction) -> str:
        """Why an instruction with no rule must get no number that depends on x; '' if it may.

        It is refused outright if it could find such a number in memory.
        """
        call = instruction.call
        if call is None:
            return symbols.FLOAT32 if instruction.opcode == "fptrunc" else symbols.BITS
        name = call.name if call.callee.startswith("@") else ""
        if symbols.PRINTING.fullmatch(name) or symbols.MOVES.fullmatch(name):
            return ""
        if name.startswith("llvm.aarch64.sve."):
            self.refuse(symbols.SCALABLE)
        if name.startswith("llvm."):
            has_pointer = any(re.match(r"ptr|\S*\* ", item) for item in call.arguments)
            if has_pointer and re.search(REAL, call.returns):
                self.refuse(symbols.unknown_instruction(instruction.text))
            return symbols.unknown_call(name)
        takes_no_address = all(re.match(_SMALL, item) for item in call.arguments)
        if symbols.is_parallel(name) or not (takes_no_address or symbols.HARMLESS.fullmatch(name)):
            self.refuse(symbols.unknown_call(name))
        return symbols.unknown_call(name)

"""Rewrites one LLVM function so that it records its arithmetic on a tape.

An original register keeps its name only for the number's boxed form, so each instruction that
merely moves data is copied as it is. Arithmetic works on a `Number`: a value, with its partial
derivatives by a few entries. The chain rule is applied in registers, and a whole expression becomes
one entry, as in Hogan's Adept.
"""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import calculus, integers, recording, symbols, ties
from .assembly import REAL, Call, Function, Instruction, lanes, like, real_operand, splat, split
from .calculus import Operand, Value
from .layout import CURVED, LEFT, PAIRS, RIGHT, SIDES_SHIFT

if TYPE_CHECKING:
    from .program import Program

MOST_TERMS = 6  # beyond which the chain rule in registers costs more than an entry
MOST_SHARED_TERMS = 2  # likewise for a number with several users, each of which would repeat them
SHORT = 600  # instructions. To inline the recording into more would take seconds to compile.

_ARITHMETIC = {"fadd", "fsub", "fmul", "fdiv", "frem", "fneg", "fcmp", "fptosi", "fptoui"}
_SELECTIONS = {"select", "freeze", "extractelement", "insertelement", "shufflevector"}
_MOVES = """
    ret br switch unreachable alloca load store fence cmpxchg atomicrmw getelementptr extractvalue
    insertvalue add sub mul udiv sdiv urem srem shl lshr ashr and or xor icmp trunc zext sext fpext
    uitofp sitofp ptrtoint ptrtoaddr inttoptr bitcast phi
""".split()  # noqa: SIM905
_REDUCTION = re.compile(r"llvm\.vector\.reduce\.(fadd|fmul|fmax|fmin|fmaximum|fminimum)\.v\d+f64")
_CONSTANT = "zeroinitializer"  # the entry of a constant


@dataclass
class Number:
    value: Value
    terms: dict[str, tuple[Operand, int]] = field(default_factory=dict)  # entry: partial, sides
    entry: str | None = None  # its own, once it has one

    @classmethod
    def at(cls, value: Value, entry: str) -> "Number":
        return cls(value, {} if entry == _CONSTANT else {entry: (1.0, 0)}, entry)


def _operands(instruction: Instruction) -> list[str]:
    """Each operand with its type, where LLVM may have written the type only once."""
    if instruction.call:
        return instruction.call.arguments
    rest = instruction.rest.partition(", !")[0]
    if instruction.opcode in _SELECTIONS:
        return split(rest)
    rest = rest.partition(" ")[2] if instruction.opcode == "fcmp" else rest.partition(" to ")[0]
    first, *others = split(rest)
    kind = (real_operand(first) or ("", ""))[0]
    return [first, *(f"{kind} {other}".strip() for other in others)]


def _is_arithmetic(instruction: Instruction) -> bool:
    """Whether it needs only the values and partial derivatives of its operands."""
    name = symbols.elementary(instruction.callee)
    return instruction.opcode in _ARITHMETIC or bool(name) and name not in calculus.CHOICES


def _keeps_its_place(instruction: Instruction) -> bool:
    """False for an allocation on the stack whose size is fixed, which may move up."""
    return instruction.opcode != "alloca" or bool(re.search(r", i\d+ %", instruction.rest))


class Rewriter:
    def __init__(self, program: "Program", function: Function) -> None:
        self._program, self._function = program, function
        self._lines: list[str] = []
        self._numbers: dict[str, Number] = {}
        self._count = self._products = 0
        self._phis: list[tuple[int, str, Instruction]] = []
        self._is_short = sum(map(len, function.blocks.values())) <= SHORT
        self._shortcuts = ties.shortcuts(function, program.module)
        self._unboxed: dict[str, str] = {}  # the type of each register that is used as a number
        self._boxed: set[str] = set()  # those that are used as data
        for instruction in function:
            if self._reads_numbers(instruction):
                self._unboxed |= {name: kind for kind, name in self._reals(instruction)}
            else:
                self._boxed.update(instruction.registers)

    def _reals(self, instruction: Instruction) -> list[tuple[str, str]]:
        if instruction.opcode == "phi":
            match = re.match(rf"({REAL}) \[", instruction.rest)
            return [(match[1], value) for value, _ in _incoming(instruction)] if match else []
        return [real for real in map(real_operand, _operands(instruction)) if real]

    def _reads_numbers(self, instruction: Instruction) -> bool:
        if instruction.call:
            name = instruction.callee or ""
            if self._program.follows(self._function, instruction) or symbols.MOVES.fullmatch(name):
                return False
        elif instruction.opcode == "bitcast":  # unless the lanes stay whole
            target = instruction.rest.rpartition(" to ")[2]
            if re.fullmatch(rf"{REAL}|i64|<\d+ x i64>", target):
                return False
        elif instruction.opcode not in {*_ARITHMETIC, *_SELECTIONS, "phi", "fptrunc"}:
            return False
        return bool(self._reals(instruction))

    def definition(self, name: str) -> str:
        function = self._function
        for k, (label, block) in enumerate(function.blocks.items()):
            self._lines.append(f"{label[1:]}:")
            defined = [] if k else [item.rpartition(" ")[2] for item in function.parameters]
            # Allocations must stay in the first block, which the inlined helpers will split.
            for instruction in block if k else sorted(block, key=_keeps_its_place):
                if instruction.opcode not in ("phi", "alloca"):
                    for register in defined:
                        self._after_definition(register)
                    defined = []
                self._rewrite(instruction, label)
                defined.append(instruction.result)
        for line, label, phi in self._phis:
            self._lines[line] = self._phi(label, phi)
        # LLVM has unrolled the loops once, and `optsize` keeps it from doing so again.
        parameters = ", ".join([*function.parameters, "i8* noalias %$tape"])
        return "\n".join(
            [f"define {function.returns} {name}({parameters}) optsize {{", *self._lines, "}"]
        )

    def emit(self, text: str) -> str:
        self._count += 1
        self._lines.append(f"  %${self._count} = {text}")
        return f"%${self._count}"

    def call_math(self, name: str, kind: str, arguments: list[str]) -> str:
        program = self._program
        if name == "pow" and arguments[1] == calculus.constant(kind, 2.0):
            return self.emit(f"fmul {kind} {arguments[0]}, {arguments[0]}")
        if name not in ("sinh", "cosh", "digamma"):
            return self.emit(program.intrinsic(name, kind, arguments))
        whole = Value(self, kind, arguments[0])
        return whole.each_lane(lambda lane: self.emit(program.scalar_function(name, lane))).text

    def _call(self, helper: object, shape: tuple[Any, ...], *arguments: object) -> str:
        """The text of a call of a function in `recording`, whose shape starts with a type."""
        is_long = helper in (recording.record, recording.value_of)
        inline = not is_long or (self._is_short and not lanes(shape[0]))
        return self._program.helper_call(helper, shape, arguments, inline)

    def _after_definition(self, register: str) -> None:
        """Makes whichever form of a register its users need, and it lacks."""
        number = self._numbers.get(register)
        if number is None and register in self._unboxed:
            self._numbers[register] = self._unbox(self._unboxed[register], register)
        elif number is not None:
            users = self._function.users[register]
            most = MOST_TERMS if len(users) < 2 else MOST_SHARED_TERMS
            if len(number.terms) > most or not all(map(_is_arithmetic, users)):
                number = self._numbers[register] = Number.at(number.value, self._entry(number))
            if register in self._boxed:
                kind = number.value.kind
                entry = f"{like(kind, 'i64')} {number.entry}"
                call = self._call(recording.box, (kind,), number.value, entry)
                self._lines.append(f"  {register} = {call}")

    def _unbox(self, kind: str, register: str) -> Number:
        box = f"{kind} {register}"
        entry = self.emit(self._call(recording.entry_of, (kind,), box))
        value = self.emit(
            self._call(recording.value_of, (kind,), box, f"{like(kind, 'i64')} {entry}")
        )
        return Number.at(Value(self, kind, value), entry)

    def _number(self, kind: str, text: str) -> Number:
        if text.startswith("%"):
            return self._numbers[text]
        return Number.at(Value(self, kind, text), _CONSTANT)

    def _entry(self, number: Number) -> str:
        if number.entry is not None or not number.terms:
            return number.entry or _CONSTANT
        kind, arguments = number.value.kind, [str(number.value)]
        ids = like(kind, "i64")
        for parent, (partial, sides) in number.terms.items():
            arguments += [f"{ids} {parent}", str(number.value.lift(partial))]
            arguments.append(f"{ids} {splat(kind, 'i64', sides << SIDES_SHIFT)}")
        shape = (kind, len(number.terms), self._program.grow)
        return self.emit(self._call(recording.record, shape, *arguments))

    def _fault_if_varying(self, number: Number, reason: str) -> None:
        kind = number.value.kind
        for entry in number.terms:
            arguments = (f"{like(kind, 'i64')} {entry}", f"i64 {self._program.fault(reason)}")
            self._lines.append("  " + self._call(recording.fault, (kind,), *arguments))

    def _rewrite(self, instruction: Instruction, label: str) -> None:
        opcode = instruction.opcode
        if opcode == "phi":
            self._start_phi(instruction, label)
        elif not self._reads_numbers(instruction):
            self._move(instruction)
        elif opcode in _SELECTIONS:
            self._select(instruction)
        elif reduction := _REDUCTION.fullmatch(instruction.callee):
            self._reduce(instruction, reduction[1])
        else:
            self._compute(instruction)

    def _move(self, instruction: Instruction) -> None:
        """An instruction that does no arithmetic on doubles."""
        program, text = self._program, instruction.text
        known = instruction.opcode in (*_MOVES, *_ARITHMETIC, *_SELECTIONS, "fptrunc")
        if instruction.call:
            text = program.call(self._function, instruction)
        elif not known or instruction.opcode == "atomicrmw" and re.search(rf", {REAL} ", text):
            program.refuse(symbols.unknown_instruction(text))
        if words := integers.source_type(instruction):
            text = self._true_bits(instruction, words, text)
        self._lines.append(
            f"  {instruction.result} = {text}" if instruction.result else f"  {text}"
        )

    def _true_bits(self, instruction: Instruction, words: str, text: str) -> str:
        use, kind = integers.use_of(self._function, instruction.result), like(words, "double")
        if use == integers.COPIED:
            return text
        bits = self.emit(text)
        number = self._unbox(kind, self.emit(f"bitcast {words} {bits} to {kind}"))
        if use == integers.TESTED:
            return f"bitcast {number.value} to {words}"
        self._fault_if_varying(number, symbols.BITS)
        return f"bitcast {words} {bits} to {words}"

    def _start_phi(self, phi: Instruction, label: str) -> None:
        """Its operands may come later, so its text waits until the end."""
        self._phis.append((len(self._lines), label, phi))
        self._lines.append("")
        if reals := self._reals(phi):
            value = Value(self, reals[0][0], phi.result + "$value")
            self._numbers[phi.result] = Number.at(value, phi.result + "$entry")

    def _phi(self, label: str, phi: Instruction) -> str:
        blocks = self._function.blocks
        pairs = [(value, source) for value, source in _incoming(phi) if source in blocks]

        def line(register: str, kind: str, values: list[object]) -> str:
            items = (f"[ {value}, {pair[1]} ]" for value, pair in zip(values, pairs, strict=True))
            return f"  {register} = phi {kind} {', '.join(items)}"

        if phi.result not in self._numbers:
            return line(phi.result, _phi_type(phi), [value for value, _ in pairs])
        kind = self._numbers[phi.result].value.kind
        numbers = [self._number(kind, value) for value, _ in pairs]
        values = line(phi.result + "$value", kind, [number.value.text for number in numbers])
        entries = line(phi.result + "$entry", like(kind, "i64"), [n.entry for n in numbers])
        return f"{values}\n{entries}"

    def _select(self, instruction: Instruction) -> None:
        """Does to the entries what it does to the values. No lane's entry may be undefined."""
        values, entries = [], []
        for item in _operands(instruction):
            if real := real_operand(item):
                number = self._number(*real)
                values.append(str(number.value))
                entries.append(f"{like(real[0], 'i64')} {number.entry}")
            else:
                values.append(item)
                entries.append(re.sub(r"(?<=i32 )(poison|undef)", "0", item))
        kind = self._reals(instruction)[0][0]
        if instruction.opcode == "extractelement":
            kind = "double"
        elif instruction.opcode == "shufflevector":
            kind = like(values[2], "double")
        value, entry = (
            self.emit(f"{instruction.opcode} {', '.join(v)}") for v in (values, entries)
        )
        self._numbers[instruction.result] = Number.at(Value(self, kind, value), entry)

    def _reduce(self, instruction: Instruction, name: str) -> None:
        *start, vector = (self._number(*real) for real in self._reals(instruction))
        ids, numbers = like(vector.value.kind, "i64"), list(start)
        for k in range(lanes(ids)):
            value = Value(self, "double", self.emit(f"extractelement {vector.value}, i32 {k}"))
            entry = self.emit(f"extractelement {ids} {vector.entry}, i32 {k}")
            numbers.append(Number.at(value, entry))
        total, *rest = numbers
        for number in rest:
            a, b = total.value, number.value
            if start:
                total = self._chain(name, a + b if name == "fadd" else a * b, [total, number])
            else:
                choice = {"fmax": "maxnum", "fmin": "minnum"}.get(name, name[1:])
                total = self._choose(a.apply(choice, b), total, number)
        self._numbers[instruction.result] = total

    def _choose(self, value: Value, first: Number, second: Number) -> Number:
        ids = like(value.kind, "i64")
        entries = f"{ids} {first.entry}, {ids} {second.entry}"
        return Number.at(value, self.emit(f"select {value.equals(first.value)}, {entries}"))

    def _on_values(self, instruction: Instruction) -> str:
        def value(match: re.Match[str]) -> str:
            number = self._numbers.get(match[0])
            return number.value.text if number else match[0]

        return re.sub(r'@"[^"]*"|%[-\w.$]+', value, instruction.text)

    def _compute(self, instruction: Instruction) -> None:
        """An instruction that reads the values of doubles."""
        operands = [self._number(*real) for real in self._reals(instruction)]
        name = symbols.elementary(instruction.callee if instruction.call else instruction.opcode)
        text, kind = self._on_values(instruction), operands[0].value.kind
        if not name or name in calculus.STEPS:
            reason = "" if name else self._program.why_only_constants(instruction)
            for number in operands if reason else ():
                self._fault_if_varying(number, reason)
            if instruction.result in self._shortcuts:
                text = self._never_equal(instruction, text, operands)
            self._lines.append(f"  {instruction.result} = {text}" if instruction.result else text)
            return
        if instruction.call and not re.search(rf"{REAL}$", instruction.call.returns):
            self._program.refuse(symbols.unknown_instruction(instruction.text))
        if integers.is_hash(self._function, instruction):
            self._fault_if_varying(operands[0], symbols.BITS)
        value = Value(self, kind, self.emit(text))
        if name in calculus.CHOICES:
            number = self._choose(value, *operands)
        elif name in calculus.PARTIALS:
            number = self._chain(name, value, operands)
        else:
            assert instruction.call
            partial = self._partial_with_integer(name, instruction.call, operands[0].value)
            sides = CURVED if name == "powi" else 0
            number = Number(value, _scaled(operands[0], partial, sides))
        self._numbers[instruction.result] = number

    def _never_equal(self, test: Instruction, text: str, operands: list[Number]) -> str:
        """A test for equality that fails where it depends on x, unless the numbers are infinite."""
        value = operands[0].value
        ids, mask = like(value.kind, "i64"), like(value.kind, "i1")
        parents = _CONSTANT
        for entry in (entry for number in operands for entry in number.terms):
            parents = self.emit(f"or {ids} {parents}, {entry}")
        varies = self.emit(f"icmp ne {ids} {parents}, {_CONSTANT}")
        general = self.emit(f"and {(value - value).equals(0.0)}, {varies}")
        answer = splat(mask, "i1", "false" if ties.holds_if_equal(test) else "true")
        return f"select {mask} {general}, {mask} {answer}, {mask} {self.emit(text)}"

    def _partial_with_integer(self, name: str, call: Call, x: Value) -> Value:
        """Of powi, ldexp and frexp, whose second argument is an exponent or the place for one."""
        exponent = call.arguments[1]
        if name == "powi":
            power = Value(self, "double", self.emit(f"sitofp {exponent} to double"))
            power = x.each_lane(lambda _: power.text)
            return (power * x.apply("pow", power - 1.0)).zero_if(power.equals(0.0))
        if name == "ldexp":
            again = f"call {x.kind} {call.callee}({x.lift(1.0)}, {exponent})"
            return Value(self, x.kind, self.emit(again))
        stored = self.emit(f"load i32, {exponent.split()[0]} {exponent.split()[-1]}")
        return (-Value(self, "double", self.emit(f"sitofp i32 {stored} to double"))).apply("exp2")

    def _chain(self, name: str, value: Value, operands: list[Number]) -> Number:
        """The chain rule."""
        sides = [0 if name in calculus.LINEAR else CURVED] * len(operands)
        if name in calculus.PRODUCTS:
            sides = [0] * len(operands)
            if operands[0].terms and operands[1].terms:
                self._products += 1
                shift = 2 * (self._products % PAIRS)
                sides[:2] = LEFT << shift, RIGHT << shift
            if name == "fdiv":
                sides[1] = CURVED
        number, is_root = Number(value), name in calculus.ROOTS
        for operand, formula, side in zip(operands, calculus.PARTIALS[name], sides, strict=True):
            if formula and operand.terms:
                partial = formula(value, *(other.value for other in operands))
                for entry, (slope, bits) in _scaled(operand, partial, side, is_root).items():
                    if entry in number.terms:
                        slope, bits = slope + number.terms[entry][0], bits | number.terms[entry][1]
                    number.terms[entry] = slope, bits
        # The sweeps must see an infinite slope by itself, to judge a product of it with zero.
        return Number.at(value, self._entry(number)) if is_root else number


def _scaled(
    number: Number, factor: Operand, sides: int, zeros_win: bool = False
) -> dict[str, tuple[Operand, int]]:
    terms = {}
    for entry, (slope, bits) in number.terms.items():
        product = factor * slope
        if zeros_win and isinstance(product, Value):
            product = product.zero_if(product.lift(slope).equals(0.0))
        terms[entry] = product, bits | sides
    return terms


def _phi_type(phi: Instruction) -> str:
    first = split(phi.rest)[0]
    return first[: first.rindex(" [ ")]


def _incoming(phi: Instruction) -> list[tuple[str, str]]:
    """The values of a phi, each with the block that it comes from."""
    pairs = split(phi.rest[len(_phi_type(phi)) :])
    return [(value, label) for value, label in (split(pair[1:-1]) for pair in pairs)]

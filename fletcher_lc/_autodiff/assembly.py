"""Reads LLVM's assembly into functions, blocks and instructions, and knows nothing of calculus."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

NAME = r'(?:[-\w.$]+|"[^"]*")'
REGISTER = re.compile(r"%[-\w.$]+")
REAL = r"(?:double|<\d+ x double>)"  # the types that can depend on x
UNRESOLVED = re.compile(r'@"\.numba\.unresolved\$([^"]*)"')  # a pointer, for mutual recursion

_DEFINITION = re.compile(r"^define ([^\n]*) \{\n(.*?)^\}$", re.M | re.S)
_LOCAL = re.compile(rf'@"[^"]*"|%{NAME}')
_TOKEN = re.compile(r'"[^"]*"|[][(){}<>,]')
_CALL = re.compile(rf"call (.*?) ([@%]{NAME})\((.*)\)$")

# Promises that stop being true once NaNs carry data and functions write to a tape.
_PROMISES = re.compile(
    r'("[^"]*")|'  # a name, which stays
    r"(?<= )(?:fast|nnan|ninf|nsz|arcp|contract|afn|reassoc|noundef|returned|tail|notail"
    r"|nofpclass\([^)]*\)) | #\d+|,? !(?!llvm\.loop|prof)[\w.]+ !\d+"
)


def split(text: str) -> list[str]:
    """The items of a list, whose commas stand outside all brackets."""
    items, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        mark = token[0]
        depth += (mark in "[({<") - (mark in "])}>")
        if mark == "," and not depth:
            items.append(text[start : token.start()].strip())
            start = token.end()
    return [*items, text[start:].strip()] if text.strip() else []


def real_operand(item: str) -> tuple[str, str] | None:
    """The type and the value in an item such as `double %x`, if the type is real."""
    match = re.fullmatch(rf"({REAL}) (?!addrspace)(.+)", item)
    return (match[1], match[2]) if match else None


def lanes(kind: str) -> int:
    """The length of a vector type, or 0 for a scalar."""
    return int(kind[1:].split()[0]) if kind.startswith("<") else 0


def like(kind: str, element: str) -> str:
    """The type with as many lanes as `kind`, each of them an `element`."""
    return f"<{lanes(kind)} x {element}>" if lanes(kind) else element


def splat(kind: str, element: str, constant: object) -> str:
    """A constant in each lane."""
    if not lanes(kind):
        return str(constant)
    return "<" + ", ".join([f"{element} {constant}"] * lanes(kind)) + ">"


@dataclass(frozen=True)
class Call:
    returns: str
    callee: str  # with its @, or with a % if the call goes through a pointer
    arguments: list[str]

    @property
    def name(self) -> str:
        return self.callee[1:].strip('"')


class Instruction:
    def __init__(self, line: str) -> None:
        self.result, _, self.text = line.partition(" = ") if line[0] == "%" else ("", "", line)
        self.opcode, _, self.rest = self.text.partition(" ")
        self.registers: list[str] = REGISTER.findall(self.rest)

    def __str__(self) -> str:
        return f"{self.result} = {self.text}" if self.result else self.text

    @cached_property
    def call(self) -> Call | None:
        if self.opcode != "call":
            return None
        match = _CALL.match(re.sub(r' \[ ".*\]$|, !.*', "", self.text))  # less bundles and metadata
        return Call(match[1], match[2], split(match[3])) if match else None

    @property
    def callee(self) -> str:
        return self.call.name if self.call else ""


class Function:
    """A definition, with plain names for its registers and with only the blocks that can run."""

    def __init__(self, header: str, body: str, types: set[str]) -> None:
        names: dict[str, str] = {}

        def plain(match: re.Match[str]) -> str:
            name = match[0]
            if name[0] == "@" or name in types or not (name[1] == '"' or name[1].isdigit()):
                return name
            return names.setdefault(name, f"%$n{len(names)}")

        match = re.match(
            rf"(.*?)@({NAME})\((.*)\)", _PROMISES.sub(r"\1", header.partition(" !")[0])
        )
        assert match, header
        self.name = match[2].strip('"')
        self.returns = re.sub(r"\b(linkonce_odr|internal|private|dso_local) ", "", match[1])
        self.parameters = split(_LOCAL.sub(plain, match[3]))
        label = _LOCAL.sub(plain, f"%{len(re.findall(r'%[0-9]', match[3]))}")

        blocks: dict[str, list[Instruction]] = defaultdict(list)
        body = re.sub(r"\n    (?!#)|\n  (?=\])", " ", body)  # the cases of a switch
        for line in body.splitlines():
            if start := re.match(rf"({NAME}):", line):
                label = _LOCAL.sub(plain, "%" + start[1])
            elif line.strip() and not re.match(r"\s+(#dbg_|(tail )?call void @llvm\.dbg)", line):
                blocks[label].append(
                    Instruction(_PROMISES.sub(r"\1", _LOCAL.sub(plain, line)).strip())
                )
        self.blocks = {label: blocks[label] for label in _dominators_first(blocks)}

    def __iter__(self) -> Iterator[Instruction]:
        return (instruction for block in self.blocks.values() for instruction in block)

    @cached_property
    def users(self) -> dict[str, list[Instruction]]:
        users = defaultdict(list)
        for instruction in self:
            for register in instruction.registers:
                users[register].append(instruction)
        return users

    @cached_property
    def definitions(self) -> dict[str, Instruction]:
        return {instruction.result: instruction for instruction in self if instruction.result}


def successors(block: list[Instruction]) -> list[str]:
    return re.findall(rf"label ({REGISTER.pattern})", block[-1].text)


def _dominators_first(blocks: dict[str, list[Instruction]]) -> list[str]:
    """Reverse postorder, in which a register is defined before all its uses but those in phis."""
    entry = next(iter(blocks))
    order, seen, path = [], {entry}, [(entry, successors(blocks[entry]))]
    while path:
        label, waiting = path[-1]
        if not waiting:
            order.append(label)
            path.pop()
        elif (following := waiting.pop()) not in seen:
            seen.add(following)
            path.append((following, successors(blocks[following])))
    return order[::-1]


class Module:
    def __init__(self, text: str) -> None:
        self.text = text
        self._types = set(re.findall(rf"^(%{NAME}) = type ", text, re.M))
        declared = re.findall(rf"^declare [^@]*@({NAME})\(", text, re.M)
        self._declared = {name.strip('"') for name in declared}
        self._sources = {}
        for match in _DEFINITION.finditer(text):
            name = re.findall(rf"@({NAME})\(", match[1])[0].strip('"')
            self._sources[name] = match[1], match[2]

    def has_function(self, name: str) -> bool:
        return name in self._declared or name in self._sources

    def has_inlined(self, name: re.Pattern[str]) -> bool:
        """Numba keeps a global for each function's environment, even once the function is gone."""
        environments = re.findall(r"^@_ZN08NumbaEnv(\S*)", self.text, re.M)
        return any(name.search(e) and not self.defines("_ZN" + e) for e in environments)

    def defines(self, name: str) -> bool:
        return name in self._sources

    def function(self, name: str) -> Function:
        return Function(*self._sources[name], self._types)

    def exports(self, name: str) -> bool:
        """Whether the module was compiled for this function. Numba linked in the others."""
        linked = ("linkonce", "internal", "private", "weak")
        return self.defines(name) and not self._sources[name][0].startswith(linked)

    def unresolved(self) -> list[str]:
        return [name for name in set(UNRESOLVED.findall(self.text)) if not self.defines(name)]

    def joined(self, additions: str) -> str:
        """The text with more definitions, and with only those of its own that are still in use."""
        parts, left = [_DEFINITION.sub("", self.text), additions], dict(self._sources)
        for part in parts:
            # Looking ahead, since constant data can end in @" and would seem to open a name.
            mentioned = {name.strip('"') for name in re.findall(rf"@(?=({NAME}))", part)}
            for name in sorted(mentioned & set(left)):
                header, body = left.pop(name)
                linkage = "internal " if self.exports(name) else ""
                parts.append(f"define {linkage}{header} {{\n{body}}}")
        return "\n".join(parts)


def with_fixed_vectors(text: str) -> str:
    """Code for ARM's scalable vectors is right for any scale, so it is given the scale 1."""
    if "<vscale x " not in text:
        return text
    text = re.sub(r"(tail )?call [^@\n]*(i\d+) @llvm\.vscale\.i\d+\(\).*", r"add \2 0, 1", text)
    text = re.sub(r"(?<=\.)nxv(?=\d+[fip]\d)", "v", text.replace("<vscale x ", "<"))
    # At that scale, interleaved loads and stores of all the lanes are Neon's.
    every = r"<\d+ x i1>(?: splat \(i1 true\))?, "
    sve = rf"sve\.((?:ld|st)[234])(?:\.sret)?\.(\w+)(?:\.p0)?\((.*?){every}"
    text = re.sub(sve, r"neon.\1.\2.p0(\3", text)
    declared: set[str] = set()

    def once(declaration: re.Match[str]) -> str:
        is_new = declaration[1] not in declared
        declared.add(declaration[1])
        return declaration[0] if is_new else ""

    return re.sub(rf"^declare [^@]*@({NAME})\(.*$", once, text, flags=re.M)

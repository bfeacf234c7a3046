"""Loads an object file into this process, once all that it imports has been found.

LLVM's loader does not report a missing import. It aborts, or leaves a call to nowhere.
"""

import ctypes
import struct
import sys
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba import njit

_ELF_64, _MACH_O_64 = b"\x7fELF\x02\x01", b"\xcf\xfa\xed\xfe"  # both little-endian
_SYMBOL_TABLE = 2  # the kind of a section in ELF, and of a load command in Mach-O
_MADE_BY_LOADER = {"_GLOBAL_OFFSET_TABLE_"}
# Left alone, LLVM takes the first library that has a name: on Windows, the legacy msvcrt.dll.
_C_LIBRARY = ctypes.CDLL("ucrtbase") if sys.platform == "win32" else None
_engines: list[Any] = []  # they own the loaded code


def _text_at(code: bytes, start: int) -> str:
    return code[start : code.index(b"\0", start)].decode()


def _elf_imports(code: bytes) -> Iterator[str]:
    first, size, count = struct.unpack_from("<Q10xHH", code, 0x28)
    sections = [struct.unpack_from("<4xI16xQQI", code, first + k * size) for k in range(count)]
    for kind, start, length, names in sections:
        if kind == _SYMBOL_TABLE:
            for name, section in struct.iter_unpack("<I2xH16x", code[start : start + length]):
                if name and not section:
                    yield _text_at(code, sections[names][1] + name)


def _mach_o_imports(code: bytes) -> Iterator[str]:
    place = 32
    for _ in range(struct.unpack_from("<I", code, 16)[0]):
        command, size = struct.unpack_from("<II", code, place)
        if command == _SYMBOL_TABLE:
            start, count, names = struct.unpack_from("<III", code, place + 8)
            for name, kind in struct.iter_unpack("<IB11x", code[start : start + 16 * count]):
                if kind & 0xEF == 1:  # external, and in no section
                    yield _text_at(code, names + name).removeprefix("_")
        place += size


def imports(code: bytes) -> set[str]:
    """The names that an object leaves undefined. On Windows too, the loader takes ELF."""
    if not code.startswith((_ELF_64, _MACH_O_64)):
        raise ValueError("the object file is neither 64-bit ELF nor Mach-O")
    names = _elf_imports(code) if code.startswith(_ELF_64) else _mach_o_imports(code)
    return set(names) - _MADE_BY_LOADER


def _resolve(names: set[str]) -> None:
    for name in names:
        if _C_LIBRARY and hasattr(_C_LIBRARY, name):
            binding.add_symbol(name, ctypes.cast(_C_LIBRARY[name], ctypes.c_void_p).value)
    if not all(map(binding.address_of_symbol, names)):
        njit(lambda: None)()  # Numba defines its own helpers when it first compiles
    if missing := sorted(name for name in names if not binding.address_of_symbol(name)):
        raise ImportError(f"this process lacks {', '.join(missing)}")


def load_object(code: bytes, symbol: str) -> int:
    """Load an object file for good, and return the address of a function in it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine, use_lmm=True)
    _resolve(imports(code))  # only with an engine does LLVM search the process's libraries
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(symbol)):
        raise ImportError(f"the object file lacks {symbol}")
    return int(address)

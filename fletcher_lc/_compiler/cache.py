"""Compiles the kernel once, and keeps its machine code on disk.

Numba's own cache watches one source file, ignores `NUMBA_BOUNDSCHECK`, and will not read from a
folder that it cannot write. Here a file's name is a digest of everything that shapes the code, so
a file is never stale and never changes, and processes that race write the same bytes.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core.registry import cpu_target

from ..kernel.codes import ENTRY_POINT

_PACKAGE = Path(__file__).parent.parent
_SOURCES = _PACKAGE / "kernel"
_KEPT = 8  # files per folder; the least recently written go first
_engines: list[Any] = []  # they own the loaded code


def _file_name(codegen: Any) -> str:
    versions = (sys.version, numba.__version__, llvmlite.__version__)
    digest = hashlib.sha256(
        repr((versions, codegen.magic_tuple(), numba.config.BOUNDSCHECK)).encode()
    )
    for source in sorted([*_SOURCES.rglob("*.py"), *(_PACKAGE / "_compiler").rglob("*.py")]):
        digest.update(source.read_bytes())
    return f"kernel-{digest.hexdigest()[:24]}.bin"


def _folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "fletcher_lc")
        return
    yield _SOURCES / "__pycache__"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    yield Path(user_cache or os.path.expanduser("~/.cache"), "fletcher_lc")


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return stored[32:]
    return None


def _write(name: str, code: bytes) -> None:
    """Store in the first folder that allows it. With none, each process compiles for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / f"{name}.{uuid.uuid4().hex}"
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / name)
            for old in sorted(folder.glob("kernel-*.bin*"), key=os.path.getmtime)[:-_KEPT]:
                old.unlink()
            return


def load_object(code: bytes, symbol: str) -> int:
    """Load an object file for good, and return the address of a function in it."""
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(symbol))


def kernel_address(on_compile: Callable[[], object]) -> int:
    name = _file_name(cpu_target.target_context.codegen())
    code = _read(name)
    if code is None:
        on_compile()
        from ..kernel.entry import compile_kernel

        code = compile_kernel()
        _write(name, code)
    return load_object(code, ENTRY_POINT)

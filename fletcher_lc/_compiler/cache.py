"""Compiles the kernel once, and keeps its machine code on disk.

Numba's own cache watches one source file, ignores `NUMBA_BOUNDSCHECK`, and will not read from a
folder that it cannot write. Here a file's name is a digest of everything that shapes the code, so
a file is never stale and never changes, and processes that race write the same bytes.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from .._version import __version__

_COMPILED_IN = ("kernel", "_compiler")
_SETTINGS = (
    *("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_PROFILING"),
    *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "LOOP_VECTORIZE", "SLP_VECTORIZE"),
    *("DEBUG_JIT", "DEBUG_NRT", "USING_SVML"),
)
_KEPT = 32  # files per folder; the least recently written go first
_engines: list[Any] = []  # they own the loaded code


def _modules(folder: Any) -> Iterator[bytes]:
    """The source or bytecode under a folder, which may be in a zip file."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _modules(entry)


def _code() -> list[bytes]:
    with suppress(OSError, ValueError):
        package = resources.files(__name__.rsplit(".", 2)[0])
        if modules := [code for name in _COMPILED_IN for code in _modules(package / name)]:
            return modules
    program = os.stat(sys.executable)  # a frozen application has its modules inside
    return [repr((program.st_size, program.st_mtime_ns)).encode()]


def _processor() -> tuple[str, ...]:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


@cache
def digest() -> str:
    """Of everything that shapes the kernel's machine code."""
    versions = (__version__, sys.version, numba.__version__, llvmlite.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    hasher = hashlib.sha256(repr((versions, _processor(), settings)).encode())
    for code in _code():
        hasher.update(code)
    return hasher.hexdigest()[:24]


def _folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "fletcher_lc")
        return
    yield Path(__file__).parent.parent / "kernel" / "__pycache__"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    yield Path(user_cache or os.path.expanduser("~/.cache"), "fletcher_lc")


def read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return stored[32:]
    return None


def write(name: str, code: bytes) -> None:
    """Store in the first folder that allows it. With none, each process compiles for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / f"{name}.{uuid.uuid4().hex}"
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / name)
            for old in sorted(folder.glob("kernel-*"), key=os.path.getmtime)[:-_KEPT]:
                old.unlink()
            return


def load_object(code: bytes, symbol: str) -> int:
    """Load an object file for good, and return the address of a function in it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine, use_lmm=True)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(symbol))

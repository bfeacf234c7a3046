"""Keeps the kernel's machine code on disk.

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

_COMPILED_IN = ("kernel", "_compiler", "_build")
_SETTINGS = (
    *("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_PROFILING"),
    *("LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUG_JIT", "DEBUG_NRT", "USING_SVML"),
)
_KEPT = 8  # versions in a folder, each with its files for any number of processors and settings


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
    """The one that Numba compiles for. It is the host's only where the user has named none."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = f"{numba.config.ENABLE_AVX} "
        with suppress(RuntimeError):  # LLVM cannot list them on every system
            features += binding.get_host_cpu_features().flatten()
    name = numba.config.CPU_NAME
    return (
        binding.get_process_triple(),
        binding.get_host_cpu_name() if name is None else name,
        features,
    )


def _hash(*parts: Any) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part if isinstance(part, bytes) else repr(part).encode())
    return hasher.hexdigest()[:12]


@cache
def digest() -> str:
    """Of everything that shapes the kernel's machine code: first its version, then its target."""
    versions = (__version__, sys.version, numba.__version__, llvmlite.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return f"{_hash(versions, *_code())}-{_hash(_processor(), settings)}"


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
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)
            _evict(folder)
            return


def remove(name: str) -> None:
    for folder in _folders():
        with suppress(OSError):
            (folder / name).unlink()


def _evict(folder: Path) -> None:
    """Delete the versions that were written to least recently."""
    with suppress(OSError):  # another process may be doing the same
        newest_first = sorted(folder.glob("kernel-*-*"), key=os.path.getmtime, reverse=True)
        versions = [file.name.split("-")[1] for file in newest_first]
        kept = list(dict.fromkeys(versions))[:_KEPT]
        for file, version in zip(newest_first, versions, strict=True):
            if version not in kept:
                file.unlink()

"""Tries fresh code in another process first, since a wrong binary may crash or never return."""

import faulthandler
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..kernel.codes import ENTRY_POINT
from . import link
from .objects import load_object

_PATIENCE = 120.0  # seconds; a check takes milliseconds, unless it must compile another binary
_BEGUN = "the check has begun"


@contextmanager
def second_process(statement: str, **streams: Any) -> Iterator[Any]:
    """Python with the same import path, which ends with the block. None if there can be none."""
    process = None
    # In a frozen or an embedding application, the executable is the application itself.
    if Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen"):
        program = f"import sys; sys.path[:] = sys.argv[1:]; {statement}"
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-c", program, *map(str, sys.path)], **streams
            )
    if process is None:
        yield None
        return
    with process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def rehearsal(binary: str) -> Iterator[Callable[[bytes], None]]:
    """Gives a function that raises if an object fails. The process starts while we compile."""

    def rehearse(code: bytes) -> None:
        if process is None:
            return
        report = process.communicate(code)[0].decode(errors="replace")
        _, begun, complaint = report.partition(_BEGUN)
        if begun and process.returncode:  # a process that could not begin proves nothing
            crash = f"the check on known answers crashed or hung, with code {process.returncode}"
            raise link.WrongAnswer(complaint.strip() or crash)

    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    statement = f"from {__name__} import _perform; _perform({binary!r}, {_PATIENCE})"
    with second_process(statement, **streams) as process:
        yield rehearse


def _perform(binary: str, patience: float) -> None:
    address = load_object(sys.stdin.buffer.read(), ENTRY_POINT)
    print(_BEGUN, flush=True)
    faulthandler.dump_traceback_later(patience, exit=True)
    try:
        link.BINARIES[binary].check(address)
    except Exception as error:
        print(error)
        sys.exit(1)

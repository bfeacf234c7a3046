"""A fresh binary is checked before it is used or stored, and a failure is not for ever."""

import ctypes
import os
import platform
import sys
import threading
import time
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from llvmlite import binding
from numba import config, types
from test_processes import output, start

import fletcher_lc as fl
from fletcher_lc import __main__ as command
from fletcher_lc._build import build, cache, link, objects, portable, rehearsal
from fletcher_lc._compiler import symbols
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel import codes

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is built")

PORTABLE = 12345  # stands for the address of a portable build
SOUND = f"define i64 @{codes.ENTRY_POINT}(i8* %b, i64 %o, double %v) {{ ret i64 7 }}"
UNRESOLVED = "declare i64 @nowhere()\n" + SOUND.replace(
    "ret i64 7", "%r = call i64 @nowhere() ret i64 %r"
)
POWER = """
@outside = external global double
declare double @llvm.pow.f64(double, double)
define double @power(double %x) {
  %y = load double, double* @outside
  %z = call double @llvm.pow.f64(double %x, double %y)
  ret double %z
}"""
# The portable build takes minutes, so the stored quick one stands in for it.
SABOTAGE = """
import fletcher_lc as fl
from llvmlite import binding
from fletcher_lc._build import build, cache, link, objects, portable
from fletcher_lc._compiler import symbols
link.load()
name = min(symbols.NARROW)
sound, read = cache.read(build._name(name) + ".bin"), cache.read
module, machine = build.quick_build(name)
text = str(module).replace("fsub contract <4 x double>", "fadd contract <4 x double>")
text = text.replace(" noinline ", " ")  # LLVM 15 prints it where it cannot read it
build.quick_build = lambda binary: (binding.parse_assembly(text), machine)
portable.compile_entry = lambda *_: objects.load_object(sound, build.ENTRY_POINT)
cache.read = cache.remove = lambda name: None
cache.write = lambda name, code: print("stores", name.rpartition(".")[2])
print(fl.minimize(lambda x: ((x - [1, 3]) ** 2).sum(), [0, 0], A_ub=[1, 1], b_ub=3).x.round(4))
"""


def machine_for(triple=None):
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(triple or binding.get_process_triple())
    return target.create_target_machine(jit=True)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache. Numba reads its settings anew if the environment has changed."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "fletcher_lc"


@pytest.fixture
def builds(folder, monkeypatch):
    """The quick build assembles `text`, and counts its `attempts`."""
    state = SimpleNamespace(text=SOUND, attempts=0)

    def quick_build(binary):
        state.attempts += 1
        return binding.parse_assembly(state.text), machine_for()

    def address(check=lambda address: None):
        monkeypatch.setattr(build, "_warned", False)
        return build.kernel_address(symbols.ENTRY, check)

    state.address = address
    monkeypatch.delenv("FLETCHER_LC_PORTABLE", raising=False)
    monkeypatch.setattr(sys, "frozen", True, raising=False)  # which starts no other process
    monkeypatch.setattr(build, "quick_build", quick_build)
    monkeypatch.setattr(portable, "compile_entry", lambda *arguments: PORTABLE)
    return state


def test_binary_that_adds_where_it_should_subtract_is_neither_used_nor_stored(tmp_path):
    link.load()
    link.BINARIES[min(symbols.NARROW)].load()
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    text = output(start(tmp_path, "-c", SABOTAGE, **settings))
    assert "known answer" in text and "[0.5 2.5]" in text
    assert "stores failed" in text and "stores bin" not in text


@pytest.mark.parametrize("name", symbols.BINARIES)
def test_each_binary_has_a_check_that_runs_it(name, monkeypatch):
    binary = link.BINARIES[name]
    sound = binary.load()
    link.checks[name]()

    @symbols.PROTOTYPE
    def idle(address, operation, value):
        lays_out = name == symbols.ENTRY and operation in (codes.MEASURE, codes.LAY_OUT)
        return sound(address, operation, value) if lays_out else codes.DONE

    monkeypatch.setattr(binary, "function", idle)
    monkeypatch.setattr(binary._pointer, "value", ctypes.cast(idle, ctypes.c_void_p).value)
    with pytest.raises(link.WrongAnswer):
        link.checks[name]()


@pytest.mark.parametrize(
    "body, complaint",
    [
        ("ret i64 1", "."),
        ("store volatile i8 0, i8* inttoptr (i64 8 to i8*) ret i64 1", "crashed|access violation"),
        ("br label %again again: br label %again", "hung"),
    ],
    ids=["wrong", "crashes", "hangs"],
)
def test_bad_code_fails_in_another_process(body, complaint, monkeypatch):
    if complaint == "hung":
        monkeypatch.setattr(rehearsal, "_PATIENCE", 0.5)
    code = machine_for().emit_object(binding.parse_assembly(SOUND.replace("ret i64 7", body)))
    with (
        rehearsal.rehearsal(symbols.ENTRY) as rehearse,
        pytest.raises(link.WrongAnswer, match=complaint),
    ):
        rehearse(code)


def test_process_that_cannot_import_the_package_condemns_nothing(monkeypatch):
    monkeypatch.setattr(rehearsal, "__name__", "no_such_module")
    with rehearsal.rehearsal(symbols.ENTRY) as rehearse:
        assert rehearse(b"not even an object") is None


def test_other_threads_never_get_a_binary_that_is_on_trial(builds, monkeypatch):
    binary, got = link._Binary("fletcher_lc_on_trial"), []
    other = threading.Thread(target=lambda: got.append(binary.load()))

    def check():
        other.start()
        other.join(0.1)
        assert binary.load()(0, 0, 0.0) == 7 and not got and binary.function is None

    monkeypatch.setitem(link.checks, "fletcher_lc_on_trial", check)
    binary.load()
    other.join()
    assert got == [binary.function]


@pytest.mark.parametrize(
    "n, m, memory", [(2, 0, 0), (4, 4, 0), (4, 5, 0), (4, 9, 0), (5, 1, 0), (2, 1, 3)]
)
def test_workspace_loads_the_binary_that_it_runs_and_no_other(n, m, memory, monkeypatch):
    loaded, run = set(), set()

    def recorder(name):
        return symbols.PROTOTYPE(lambda *arguments: run.add(name) or codes.DONE)

    link.load()
    recorders = {name: recorder(name) for name in symbols.BINARIES if name != symbols.ENTRY}
    for name, function in recorders.items():
        binary, address = link.BINARIES[name], ctypes.cast(function, ctypes.c_void_p).value
        monkeypatch.setattr(binary, "function", None)
        monkeypatch.setattr(binary, "load", partial(loaded.add, name))
        monkeypatch.setattr(binary._pointer, "value", address)
    ws = fl.workspace(np.zeros(n), 1, np.ones((m, n)), memory=memory)
    fl.solve(lambda x, g: 0.0, np.zeros(n), ws)
    assert loaded == run and len(run) == 1


def test_wrong_answer_from_both_builds_is_an_error(builds, folder):
    def refuse(address):
        raise link.WrongAnswer("no")

    with pytest.warns(RuntimeWarning), pytest.raises(RuntimeError, match="sound kernel with Numba"):
        builds.address(refuse)
    assert not list(folder.glob("*.bin"))


@pytest.mark.parametrize("name", ["gibbs", "compiled_gibbs"])
def test_demonstration_checks_its_value(name, monkeypatch, capsys):
    """Each objective in turn is raised by 0.001, which leaves the solve a success."""

    def plain(x, g):
        f, g[:] = gibbs(x)
        return f + 1e-3 * (name == "compiled_gibbs")

    gibbs = command.gibbs
    monkeypatch.setattr(command, "compile_everything", lambda: None)
    monkeypatch.setattr(command, "compiled_gibbs", plain)
    if name == "gibbs":
        monkeypatch.setattr(command, "gibbs", lambda x: (gibbs(x)[0] + 1e-3, gibbs(x)[1]))
    assert command.main() == 1 and "wrong" in capsys.readouterr().err


def test_command_leaves_nothing_to_compile_and_shares_the_work(monkeypatch):
    loaded, commands = [], []
    monkeypatch.setattr(build, "on_request", False)
    monkeypatch.setattr(build, "is_stored", lambda name: False)
    monkeypatch.setattr(link._Binary, "load", lambda binary: loaded.append(binary._symbol))
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(command, "second_process", lambda c: nullcontext(commands.append(c)))
    command.compile_everything()
    own = loaded[: -len(symbols.BINARIES)]
    assert set(loaded[len(own) :]) == set(symbols.BINARIES) and build.on_request
    loaded.clear()
    exec(commands[0])
    assert own and loaded and sorted(own + loaded) == sorted(symbols.BINARIES)


@pytest.mark.parametrize(
    "text, reason",
    [(UNRESOLVED, "lacks nowhere"), (SOUND.replace("@", "@not_"), f"lacks {codes.ENTRY_POINT}")],
    ids=["import", "entry"],
)
def test_object_that_cannot_be_linked_is_not_stored(builds, folder, text, reason):
    builds.text = text
    with pytest.warns(RuntimeWarning, match=reason):
        assert builds.address() == PORTABLE
    assert not list(folder.glob("*.bin"))


def test_stored_object_that_cannot_be_linked_is_replaced(builds):
    code = machine_for().emit_object(binding.parse_assembly(UNRESOLVED))
    cache.write(f"{build._name(symbols.ENTRY)}.bin", code)
    for _ in range(2):
        assert symbols.PROTOTYPE(builds.address())(0, 0, 0.0) == 7 and builds.attempts == 1


@pytest.mark.parametrize("system", ["unknown-linux-gnu", "apple-darwin", "pc-windows-msvc-elf"])
def test_imports_are_read_from_each_format(system):
    processor = binding.get_process_triple().partition("-")[0]
    if "windows" in system and platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("Numba's Windows is x86-64")
    triple = f"{processor}-{system}" if sys.platform != "win32" or "linux" in system else None
    code = machine_for(triple).emit_object(binding.parse_assembly(POWER))
    assert objects.imports(code) - {"_fltused"} == {"pow", "outside"}


def test_mathematics_comes_from_the_c_library_that_python_uses(tmp_path):
    """In a process where Numba has compiled nothing, and so has bound nothing."""
    text = "declare double @pow(double, double) define i8* @find() { ret i8* bitcast"
    text += " (double (double, double)* @pow to i8*) }"
    (tmp_path / "object").write_bytes(machine_for().emit_object(binding.parse_assembly(text)))
    code = """if True:
        import ctypes, sys
        from fletcher_lc._build.objects import load_object
        find = ctypes.CFUNCTYPE(ctypes.c_void_p)(load_object(open("object", "rb").read(), "find"))
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        print(find() == ctypes.cast(library.pow, ctypes.c_void_p).value)
    """
    assert output(start(tmp_path, "-c", code)).split() == ["True"]


def test_switch_forces_the_portable_build_in_silence(builds, monkeypatch):
    monkeypatch.setenv("FLETCHER_LC_PORTABLE", "0")
    assert builds.address() != PORTABLE
    monkeypatch.setenv("FLETCHER_LC_PORTABLE", "1")
    checked = []
    assert builds.address(checked.append) == PORTABLE and checked == [PORTABLE]


@pytest.mark.parametrize("occasion", ["a day later", "on request"])
def test_failed_quick_build_is_tried_again(builds, monkeypatch, occasion):
    builds.text = UNRESOLVED
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="try again .* `python -m fletcher_lc`"):
            assert builds.address() == PORTABLE and builds.attempts == 1
    builds.text, tomorrow = SOUND, time.time() + 25 * 3600
    with monkeypatch.context() as patch:
        if occasion == "on request":
            patch.setattr(build, "on_request", True)
        else:
            patch.setattr(time, "time", lambda: tomorrow)
        assert builds.address() != PORTABLE
    assert builds.address() != PORTABLE and builds.attempts == 2


@kernel
def twice(value: int) -> int:
    return 2 * value


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_truncated_file_of_the_portable_build_is_replaced(folder, pattern):
    def hits():
        address = portable.compile_entry(twice, (types.int64,), "truncated")
        assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(4) == 8
        return portable._c_functions[-1].cache_hits

    assert hits() == 0
    (file,) = folder.parent.rglob(pattern)
    file.write_bytes(file.read_bytes()[:-40])
    assert [hits(), hits()] == [0, 1]


def test_digest_follows_the_host_only_if_no_processor_is_named(monkeypatch):
    def digest(host, name, features):
        monkeypatch.setattr(binding, "get_host_cpu_name", lambda: host)
        monkeypatch.setattr(
            binding, "get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: host)
        )
        monkeypatch.setattr(config, "ENABLE_AVX", host == "znver4")
        monkeypatch.setattr(config, "CPU_NAME", name)
        monkeypatch.setattr(config, "CPU_FEATURES", features)
        return cache.digest.__wrapped__()

    targets = [("generic", ""), ("haswell", "+avx2"), ("haswell", None), (None, None)]
    digests = [{digest(host, *target) for host in ("znver4", "nehalem")} for target in targets]
    assert list(map(len, digests)) == [1, 1, 2, 2] and len(set().union(*digests)) == 6


def test_shared_folder_keeps_every_processor_and_drops_old_versions(folder):
    def write(version, processor):
        for part in range(10):
            name = f"kernel-{version}-{processor}-{part}.bin"
            cache.write(name, b"code")
            os.utime(folder / name, (version, version))

    for processor in range(12):
        write(1, processor)
    assert len(list(folder.iterdir())) == 120
    for version in range(2, 12):
        write(version, 0)
    assert {int(file.name.split("-")[1]) for file in folder.iterdir()} == set(range(4, 12))

"""The outside functions that rewritten code may call, and the words for those that it may not."""

import re

from .calculus import CHOICES, PARTIALS, STEPS, SYNONYMS

# Those with a stand-in in `routines.py`.
ROUTINES = re.compile(r"numba_(xxdot|xxnrm2|xxgemv|xxgemm|xgesv|xxgetrf|ez_xxgetri|xxpotrf|cpow)")

# These move memory about, or never meet a number of f's there.
HARMLESS = re.compile(
    r"NRT_\w+|numba_(list|dict|set|rnd)_\w+|numba_get_\w+_random_state|numba_poisson_ptrs"
    r"|numba_(attempt_nocopy_reshape|fatal_error|gettyperecord|extract_unicode|get_PyUnicode_\w+)"
    r"|numba_([su](div|rem)|cpowf|frexpf)|mem(cpy|move|set|cmp)|bcmp|Py_FatalError"
)
# `print` needs these. `objmode` needs others too, to call Python and to read its answer.
PRINTING = re.compile(
    r"numba_(gil_ensure|gil_release|unpickle)|Py_(Inc|Dec)Ref|PyErr_(SetString|WriteUnraisable)"
    r"|Py(Float|Long|Bool|Complex|Unicode)_From\w+|Py(Tuple|List)_(New|Pack|[GS]etItem)"
    r"|PyObject_(Str|Hash)|PyUnicode_AsUTF8|PySys_(Format|Write)Stdout"
)
# Intrinsics that move the lanes of vectors and do no arithmetic.
MOVES = re.compile(
    r"llvm\.(masked\.(load|store|gather|scatter|expandload|compressstore)"
    r"|(experimental\.)?vector\.(reverse|splice|insert|extract|(de)?interleave\d)"
    r"|aarch64\.neon\.(ld|st)[1-4]\w*)\..*"
)
SINGULAR_VALUES = "numba_ez_gesdd"  # refused only if it is reached, since every `norm` contains it

_INSTEAD = "Use jac=False for differences, or write the gradient"
_LAPACK = {
    "ez_rgeev": "eig and eigvals",
    "ez_cgeev": "eig and eigvals",
    "ez_xxxevd": "eigh and eigvalsh",
    "ez_gesdd": "svd, nor pinv, cond, matrix_rank or a matrix's 2-norm, which use it",
    "ez_geqrf": "qr",
    "ez_xxgqr": "qr",
    "ez_gelsd": "lstsq",
}

FLOAT32 = "a number that depends on x is converted to float32. Keep such numbers in float64"
BITS = (
    "the bits of a number that depends on x are read as an integer, as by .view() or hash(). "
    f"Keep such numbers as floats, and out of sets and the keys of dicts. Or else: {_INSTEAD}"
)
SCALABLE = (
    "LLVM has given it instructions of ARM's SVE. Set NUMBA_LOOP_VECTORIZE=0 in the "
    f"environment. Or else: {_INSTEAD}"
)
NESTED_SOLVE = f"it calls a solver of fletcher_lc, whose kernel it cannot follow. {_INSTEAD}"
NESTED_DERIVATIVE = f"it takes an automatic derivative itself. {_INSTEAD}"


def elementary(name: str) -> str:
    """The name in `calculus.py` for an opcode, an intrinsic or a C function; else ''."""
    match = re.fullmatch(r"llvm\.(\w+)\..*|__svml_(\w+?)\d{1,2}(?:_ha)?|(?:numba_|_)?(\w+)", name)
    bare = match[match.lastindex or 0] if match else ""
    bare = SYNONYMS.get(bare, bare)
    known = bare in PARTIALS or bare in CHOICES or bare in STEPS
    return bare if known or bare in ("powi", "ldexp", "frexp") else ""


def is_parallel(name: str) -> bool:
    return bool(re.search(r"numba_parallel_for|allocate_sched|do_scheduling|chunksize", name))


def unknown_instruction(text: str) -> str:
    return f"it has no rule for the LLVM instruction `{text}`. {_INSTEAD}"


def unknown_call(name: str) -> str:
    """Why a call cannot be followed. The name is empty for a call through a pointer."""
    if routine := _LAPACK.get(name.removeprefix("numba_")):
        return (
            f"it has no rule for np.linalg.{routine}. If the matrix does not depend on x, do that "
            f"beforehand, and pass the result in args. Or else: {_INSTEAD}"
        )
    if is_parallel(name):
        return (
            "it has a parallel loop (prange, or parallel=True). Drop parallel=True from that "
            f"function; calls of the gradient may still run in parallel. Or else: {_INSTEAD}"
        )
    if re.match(r"_?Py|numba_(adapt|complex_adaptor|py_type)", name):
        return f"it calls Python, as objmode does ({name}). Jit that part. Or else: {_INSTEAD}"
    what = (
        f"the foreign function {name}"
        if name
        else "a foreign function through a pointer (ctypes, cffi, a cfunc, scipy.special, a "
        "first-class function or a random Generator)"
    )
    return f"it calls {what}, whose code it cannot see. Write that with @njit. Or else: {_INSTEAD}"

"""Compiling kernels and loops once, and keeping the machine code in a cache that parallel jobs can share.

numba's own cache misses edits to callees, and does not lock its index. Here a kernel is one file,
named by a hash of all its source, of the processor and of the compiler, and renamed into place when
complete. Loading it needs LLVM's linker alone, which spares each job the import of numba.

A compiled function returns a 64-bit integer, and its signature has one letter for each argument:

    i   a 64-bit integer, which may be the address of another function
    d   a double
    I   a pointer to 64-bit integers, passed as `array.ctypes.data` of a contiguous int64 array
    D   a pointer to doubles, likewise

Nothing checks a pointer's type or bounds, and the caller must keep its array alive.
"""

import ast
import ctypes
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from sgpipe.support.files import atomic, wait_for_lock

_C_TYPES: dict[str, Any] = {"i": ctypes.c_int64, "d": ctypes.c_double, "I": ctypes.c_void_p, "D": ctypes.c_void_p}
ENTRY = "sgpipe_entry"  # the name of the one function that a file of machine code exports
_KERNEL_SIGNATURE = "DiDiiD"  # codegen.py says what each argument holds
_alive: list[Any] = []  # owners of the code that has been handed out
_kernels: dict[str, Any] = {}  # those that are loaded, by their source
# Settings that leave our code as it is. Any other, even one that numba adds later, is part of the key.
_INERT = re.compile(r"NUMBA_(NUM_THREADS|THREADING|CACHE|DISABLE_JIT|DUMP|COLOR|.*CUDA|.*WARN)")


def cache_folder() -> Path:
    """Return the folder of the machine code, which the user may choose with SGPIPE_CACHE."""
    if chosen := os.environ.get("SGPIPE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "sgpipe"


@cache
def processor() -> tuple[str, str, str]:
    """Return LLVM's names of this platform, of its processor, and of the processor's features."""
    import llvmlite.binding as llvm  # each function imports it, since reading a study must not

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def _toolchain() -> list[str]:
    """Return the versions of the compilers. numba's is read from its file, since importing it takes long."""
    import llvmlite

    numba = Path(str(getattr(importlib.util.find_spec("numba"), "origin", "")))
    return [_text(numba.with_name("_version.py")), llvmlite.__version__, sys.implementation.cache_tag]


def _settings() -> list[object]:
    """Return the user's settings of numba that may change the machine code."""
    given = [(name, value) for name, value in os.environ.items() if name.startswith("NUMBA_")]
    return [*sorted(pair for pair in given if not _INERT.match(pair[0])), _text(Path(".numba_config.yaml"))]


def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""


@cache
def _with_imports(source: str) -> str:
    """Return the source, followed by that of each of our modules that it imports, directly or not."""
    names = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and (home := node.module or "").startswith("sgpipe."):
            names += [home, *(f"{home}.{alias.name}" for alias in node.names)]
    return source + "".join(_with_imports(_source_of(name)) for name in names)


@cache
def _source_of(module: str) -> str:
    return _text(Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py"))


def cache_file(name: str, source: str) -> Path:
    """Return the file for the machine code of this source. Its name holds a hash of all that the code depends on."""
    key = repr((source, _source_of(__name__), processor(), _toolchain(), _settings()))
    return cache_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.o"


@cache
def loop(module: str, signature: str) -> Any:
    """Compile or load a loop written for numba: the function in this module that has the module's own name."""
    name = module.rpartition(".")[2]
    source = _with_imports(f"from {module} import {name}\nfrom sgpipe.compiler.loops.primitives import entry_point")
    return _load(cache_file(name, source + signature), signature, lambda: _from_numba(module, signature))


def kernel(source: str, check: Callable[[Any], None]) -> Any:
    """Compile or load a kernel that codegen.py wrote. `check` sees newly compiled code before the cache does."""
    if source not in _kernels:
        _kernels[source] = _load(cache_file("kernel", source), _KERNEL_SIGNATURE, lambda: _from_assembly(source), check)
    return _kernels[source]


def address(function: Any) -> int:
    """Return the address through which a loop can call a compiled function."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Callback:
    """A Python function that a compiled loop calls at `address`, with one integer that says what it wants.

    ctypes would swallow an exception, even Ctrl-C. So the call then returns a number above 0, which stops the loop,
    and `check` raises the exception. Without a function the address is 0.
    """

    def __init__(self, function: Callable[[int], None] | None) -> None:
        errors: list[BaseException] = []

        def guarded(request: int) -> int:
            try:
                if function:
                    function(request)
            except BaseException as error:
                errors.append(error)
            return len(errors)

        self._errors = errors
        self._pointer = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(guarded) if function else None
        self.address = address(self._pointer) if function else 0

    def check(self) -> None:
        if self._errors:
            raise self._errors.pop()


def _load(
    path: Path, signature: str, build: Callable[[], bytes | int], check: Callable[[Any], None] | None = None
) -> Any:
    """Return the function in this file of the cache, and build it first if it is missing.

    `build` gives object code, or the address of a function that cannot be stored.
    """
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *(_C_TYPES[letter] for letter in signature))
    if code := _read(path):
        return prototype(_link(code))
    with _sole_compiler(path):
        if code := _read(path):
            return prototype(_link(code))
        if isinstance(built := build(), int):
            return prototype(built)
        function = prototype(_link(built))
        if check:
            check(function)
        # A cache that cannot be written only costs time.
        with suppress(OSError), atomic(path) as temporary:
            temporary.write_bytes(hashlib.sha256(built).digest() + built)
    return function


def _from_assembly(source: str) -> bytes:
    import llvmlite.binding as llvm

    module, machine = llvm.parse_assembly(source), _target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _from_numba(module: str, signature: str) -> bytes | int:
    from numba import config

    # NUMBA_DISABLE_JIT is for debugging one's own code. Ours works on raw pointers, and only runs compiled.
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        from sgpipe.compiler.loops.primitives import entry_point

        compiled = entry_point(getattr(importlib.import_module(module), module.rpartition(".")[2]), signature)
    finally:
        config.DISABLE_JIT = disabled
    _alive.append(compiled)
    return _standalone_code(compiled) or int(compiled.address)


@contextmanager
def _sole_compiler(path: Path) -> Iterator[None]:
    """Wait while another job compiles this file. Where no lock can be had, both compile it."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(wait_for_lock(path.with_suffix(".lock")))
        yield


def _read(path: Path) -> bytes | None:
    """Return the code in a file, or None if it is missing or damaged. The first 32 bytes are its checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=name, features=features, opt=3, jit=True)


def _standalone_code(compiled: Any) -> bytes | None:
    """Return the object code of a numba cfunc, or None if it calls into numba's runtime."""
    import llvmlite.binding as llvm

    module, machine = llvm.parse_assembly(compiled.inspect_llvm()), _target_machine()
    module.get_function(compiled.native_name).name = ENTRY
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY and not value.name.startswith("llvm."):
            value.linkage = "internal"
    # With one entry left, LLVM sees that nothing raises, and drops numba's error reporting.
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    process = ctypes.CDLL(None)
    for function in module.functions:
        if function.is_declaration and not (function.name.startswith("llvm.") or hasattr(process, function.name)):
            return None
    return bytes(machine.emit_object(module))


def _link(code: bytes) -> int:
    """Load object code into this process, and return the address of its entry."""
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _alive.append((engine, code))
    return int(engine.get_function_address(ENTRY))

"""The compiled kernel: built once in another process, kept on disk, and loaded without importing numba."""

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from spnbn.disk import write_whole
from spnbn.errors import FileError, SimulationError
from spnbn.formula import native

ENTRY = "spnbn_kernel"
_loaded: list[Callable[[int, int], None]] = []
_lock = threading.Lock()


def kernel() -> Callable[[int, int], None]:
    """The kernel's entry point. It takes a job and the address of its record, and runs without the GIL."""
    with _lock:
        if not _loaded:
            _loaded.append(
                ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(native.load_object(_object_code(), ENTRY))
            )
    return _loaded[0]


@cache
def sources_digest() -> str:
    """Tells apart two versions of spnbn, which may draw different random numbers."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256("".join(source.read_text("utf-8") for source in sources).encode()).hexdigest()


def cache_file() -> Path:
    """Where the kernel is kept. The name follows from its sources, its compilers and this processor."""
    engine = Path(__file__).parent
    digest = hashlib.sha256(repr((version("numba"), version("llvmlite"), native.host())).encode())
    for source in (
        Path(native.__file__),
        *sorted(engine.glob("*layout.py")),
        engine / "structs.py",
        *sorted((engine / "kernel").glob("*.py")),
    ):
        digest.update(source.read_bytes())
    return Path(os.environ.get("SPNBN_CACHE") or user_cache_path("spnbn")) / f"kernel-{digest.hexdigest()[:24]}.bin"


def _object_code() -> bytes:
    path = cache_file()
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    print("spnbn: compiling the engine, once for this installation (under a minute)...", file=sys.stderr, flush=True)
    code = _compile()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, hashlib.sha256(code).digest() + code)
    except (OSError, FileError):
        print(f"spnbn: cannot keep it in {path.parent}; set SPNBN_CACHE to a folder you can write", file=sys.stderr)
    return code


def _compile() -> bytes:
    """A separate process keeps numba out of this one, and lets Ctrl-C answer at once."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    home = str(Path(__file__).parents[2])
    environment["PYTHONPATH"] = os.pathsep.join([home, *(os.path.abspath(entry) for entry in sys.path if entry)])
    environment["NUMBA_OPT"] = "0"  # the whole is optimised once, at the end
    command = [sys.executable, "-m", "spnbn.engine.kernel"]
    with tempfile.TemporaryDirectory() as nowhere:
        done = subprocess.run(command, env=environment, cwd=nowhere, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode or not done.stdout:
        details = done.stderr.decode(errors="replace").strip()[-3000:]
        raise SimulationError(f"the engine could not be compiled with numba {version('numba')}:\n{details}")
    return done.stdout

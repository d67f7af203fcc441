"""A user's own Python function inside a formula: called on arrays, or through a native address."""

import ctypes
import hashlib
import inspect
import math
import pickle
import types
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError

_DRAWING_NAMES = {"random", "rand", "rvs", "choice", "integers", "randint", "binomial", "poisson"}


class Entry(NamedTuple):
    """A native `double f(double *arguments)`. `owner` keeps the code alive."""

    name: str
    address: int
    compiled: bool
    owner: object


class Function:
    """A Python function of numbers. Where it raises, its value is NaN, and `failure` tells why."""

    def __init__(self, function: Callable[..., Any] | None, name: str, *, takes_arrays: bool = False) -> None:
        self.function, self.name, self.takes_arrays = function, name, takes_arrays
        self._entries: dict[tuple[int, bytes], Entry] = {}
        self._is_checked = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.function, self.name), {"takes_arrays": self.takes_arrays}

    def _call(self, args: Sequence[Any]) -> float:
        assert self.function is not None
        return float(self.function(*args))

    def _call_or_nan(self, args: Sequence[Any]) -> float:
        try:
            return self._call(args)
        except Exception:
            return math.nan

    def _require_repeatable(self, args: Sequence[Any]) -> None:
        """A function is called only when its arguments change, so one that draws its own numbers would mislead."""
        if not self._is_checked:
            used = getattr(getattr(getattr(self.function, "py_func", self.function), "__code__", None), "co_names", ())
            calls = 2 if _DRAWING_NAMES.isdisjoint(used) else 200
            if len({self._call_or_nan(args).hex() for _ in range(calls)}) > 1:
                raise ModelError(
                    f'the Python function "{self.name}" gives different values for the same arguments; pass it a '
                    "distribution as an argument, such as sp.uniform(0, 1), and let it draw nothing itself"
                )
            self._is_checked = True

    def failure(self, args: Sequence[Any]) -> str:
        """Why the call has no value."""
        try:
            outcome = f"returned {self._call(args)}"
        except Exception as error:
            outcome = f"raised {type(error).__name__}: {error}"
        return f"{self.name}({', '.join(map(repr, args))}) {outcome}"

    def on_arrays(self, *args: Any) -> NDArray[np.float64]:
        """Call it once for each distinct row. Whole arrays would mislead a function that uses `max` or `sum`."""
        if self.takes_arrays and self.function is not None:
            return np.asarray(self.function(*args), dtype=float)
        columns = np.broadcast_arrays(*args)
        rows = list(zip(*(column.ravel().tolist() for column in columns), strict=True)) if args else [()]
        if rows:
            self._require_repeatable(rows[0])
        values = {row: self._call_or_nan(row) for row in dict.fromkeys(rows)}
        return np.array([values[row] for row in rows], dtype=float).reshape(columns[0].shape if args else ())

    def entry(self, arity: int) -> Entry:
        """Native code for it: compiled by numba where possible, or else a slow call back into Python."""
        self._require_repeatable([1.0] * arity)
        # numba freezes the globals and closure that a function reads, so a change there needs new code.
        key = (arity, _surroundings(self.function))
        if key not in self._entries:
            self._entries[key] = self._compiled(arity) or self._callback(arity)
        return self._entries[key]

    def _compiled(self, arity: int) -> Entry | None:
        import numba
        from numba.np.unsafe.ndarray import to_fixed_tuple

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                inner: Any = getattr(self.function, "py_func", self.function)
                if inspect.isfunction(inner):  # numba knows the functions of math and numpy as they are
                    inner = numba.njit(boundscheck=True)(inner)

                def guarded(pointer: Any) -> float:
                    args = to_fixed_tuple(numba.carray(pointer, arity), arity)
                    try:
                        return float(inner(*args))
                    except Exception:
                        return math.nan

                code = numba.cfunc(numba.float64(numba.types.CPointer(numba.float64)))(guarded)
        except Exception:  # numba has many ways to say that it cannot compile something
            return None
        return Entry(self.name, code.address, True, code)

    def _callback(self, arity: int) -> Entry:
        prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
        code = prototype(lambda pointer: self._call_or_nan(pointer[:arity]))
        return Entry(self.name, ctypes.cast(code, ctypes.c_void_p).value or 0, False, code)


def outside_values(function: Any) -> list[Any]:
    """The globals, closure and module attributes that a function reads."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function):
        return []
    codes, read = [function.__code__], set[str]()
    while codes:
        code = codes.pop()
        read.update(code.co_names)
        codes.extend(constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    values = [function.__globals__.get(name) for name in sorted(read)]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    return values + [vars(module).get(name) for module in values if inspect.ismodule(module) for name in sorted(read)]


def _surroundings(function: Any) -> bytes:
    digest = hashlib.sha256()
    for value in outside_values(function):
        plain = isinstance(value, int | float | np.generic | np.ndarray)
        digest.update(pickle.dumps(value) if plain else str(id(value)).encode())
    return digest.digest()

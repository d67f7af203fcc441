"""Random numbers for factors. A row's numbers depend on the seed, the factor's name and the row's index alone."""

import ctypes
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from spnbn.formula.native import compile_function

Uniforms: TypeAlias = Callable[[str, int], NDArray[np.float64]]  # (factor, which of its numbers) -> one for each row

# splitmix64 (Steele, Lea and Flood) can start at any row, and fills an array three times as fast as numpy's generators.
_GOLDEN = 0x9E3779B97F4A7C15
_FILL = f"""
define void @fill(ptr %values, i64 %count, i64 %before) {{
start:
  br label %next
next:
  %row = phi i64 [0, %start], [%later, %next]
  %last = phi i64 [%before, %start], [%state, %next]
  %state = add i64 %last, u0x{_GOLDEN:X}
  %a = lshr i64 %state, 30
  %b = xor i64 %state, %a
  %c = mul i64 %b, u0xBF58476D1CE4E5B9
  %d = lshr i64 %c, 27
  %e = xor i64 %c, %d
  %f = mul i64 %e, u0x94D049BB133111EB
  %g = lshr i64 %f, 31
  %word = xor i64 %f, %g
  %top = lshr i64 %word, 11
  %odd = or i64 %top, 1
  %whole = sitofp i64 %odd to double
  %value = fmul double %whole, 0x3CA0000000000000 ; 2^-53
  %address = getelementptr double, ptr %values, i64 %row
  store double %value, ptr %address
  %later = add i64 %row, 1
  %more = icmp slt i64 %later, %count
  br i1 %more, label %next, label %done
done:
  ret void
}}
"""


@cache
def _filler() -> Callable[[int, int, int], None]:
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_uint64)(compile_function(_FILL, "fill"))


@dataclass(frozen=True)
class Stream:
    """An endless table of uniform numbers. Different paths under one seed are independent."""

    seed: int
    path: tuple[object, ...] = ()

    def branch(self, *steps: object) -> "Stream":
        """An independent stream."""
        return Stream(self.seed, (*self.path, *steps))

    def entropy(self) -> int:
        """256 bits that identify the stream."""
        return int.from_bytes(hashlib.sha256(ascii((self.seed, *self.path)).encode()).digest())

    def rows(self, start: int, count: int) -> Uniforms:
        """The numbers of some rows, strictly between 0 and 1."""

        def uniforms(factor: str, which: int) -> NDArray[np.float64]:
            values = np.empty(count)
            if count:
                _filler()(
                    values.ctypes.data, count, (self.branch(factor, which).entropy() + int(start) * _GOLDEN) % 2**64
                )
            return values

        return uniforms

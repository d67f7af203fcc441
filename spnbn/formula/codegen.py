"""A formula as LLVM text. Numbers and places are operands, so all formulas of one shape give the same text.

Every function is `double f(double **operands, double t, double age, double t_end, double age_end)`.
"""

import ctypes
import struct
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from spnbn.errors import ModelError
from spnbn.formula.interpolation import spell_out
from spnbn.formula.tree import CONDITIONS, COSTLY, Node, rewrite, walk

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_PREDICATES = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "one"}
_CALLS = {
    **{op: f"llvm.{op}.f64" for op in ("floor", "ceil", "sqrt")},
    **{op: op for op in ("exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tanh", "erf")},
    "abs": "llvm.fabs.f64",
}
_NAN = "0x7FF8000000000000"
MEMO_BITS = 8
_MIXER = -0x61C8864680B583EB  # 2^64 over the golden ratio
_MOST_BRANCHES = 40  # nested deeper than this, both sides of a `where` are computed

PRELUDE = (
    "".join(f"declare double @{name}(double)\n" for name in _CALLS.values())
    + """
declare double @pow(double, double)

define internal double @power(double %base, double %exponent) {
  %squares = fcmp oeq double %exponent, 2.0
  br i1 %squares, label %square, label %other
square:
  %product = fmul double %base, %base
  ret double %product
other:
  %keeps = fcmp oeq double %exponent, 1.0
  br i1 %keeps, label %keep, label %general
keep:
  ret double %base
general:
  %result = tail call double @pow(double %base, double %exponent)
  ret double %result
}

; A table is its length, as a double, and then its entries. This counts the entries that are at most x.
define internal double @locate(ptr %table, double %x) {
start:
  %size = load double, ptr %table
  %length = fptosi double %size to i64
  br label %test
test:
  %low = phi i64 [0, %start], [%next_low, %halve]
  %high = phi i64 [%length, %start], [%next_high, %halve]
  %open = icmp slt i64 %low, %high
  br i1 %open, label %halve, label %done
halve:
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %after = add i64 %middle, 1
  %address = getelementptr double, ptr %table, i64 %after
  %entry = load double, ptr %address
  %passed = fcmp ole double %entry, %x
  %next_low = select i1 %passed, i64 %after, i64 %low
  %next_high = select i1 %passed, i64 %high, i64 %middle
  br label %test
done:
  %count = sitofp i64 %low to double
  %undefined = fcmp uno double %x, 0.0
  %result = select i1 %undefined, double %x, double %count
  ret double %result
}

define internal double @item(ptr %table, double %index) {
  %size = load double, ptr %table
  %position = fadd double %index, 1.0
  %past_first = fcmp ogt double %position, 1.0
  %raised = select i1 %past_first, double %position, double 1.0
  %before_last = fcmp olt double %raised, %size
  %clipped = select i1 %before_last, double %raised, double %size
  %offset = fptosi double %clipped to i64
  %address = getelementptr double, ptr %table, i64 %offset
  %entry = load double, ptr %address
  %undefined = fcmp uno double %index, 0.0
  %result = select i1 %undefined, double %index, double %entry
  ret double %result
}
"""
)


class Source(NamedTuple):
    """The body of a function, and the leaves whose addresses it expects as operands."""

    body: str
    operands: list[Node]


def translate(root: Node, stores: Mapping[Node, Node]) -> Source:
    """Code that returns `root`, and also stores the values of some formulas in their leaves."""
    writer = _Writer()
    done: dict[Node, str] = {}
    for leaf, formula in stores.items():
        value = writer.value(rewrite(formula, spell_out), done, 0)
        writer.lines.append(f"store double {value}, ptr {writer.address(leaf)}")
    writer.lines.append(f"ret double {writer.value(rewrite(root, spell_out), done, 0)}")
    return Source("\n".join(["start:", *writer.scratch, *writer.lines]), writer.operands)


@cache
def _special_address(name: str, arity: int) -> int:
    """The address of a scipy.special function of doubles. Cython gives each a last argument, an unused int."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    opener = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsules: dict[str, Any] = cython_special.__pyx_capi__
    for key in (name, *(f"__pyx_fuse_{variant}{name}" for variant in range(4))):
        if key in capsules and name_of(capsules[key]) == signature:
            return int(opener(("PyCapsule_GetPointer", ctypes.pythonapi))(capsules[key], signature))
    raise ModelError(f"this version of scipy has no native {name}(); install another")


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.scratch: list[str] = []
        self.operands: list[Node] = []
        self.block = "start"

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, leaf: Node) -> str:
        self.operands.append(leaf)
        return self.emit(
            f"load ptr, ptr {self.emit(f'getelementptr ptr, ptr %operands, i64 {len(self.operands) - 1}')}"
        )

    def value(self, root: Node, done: dict[Node, str], depth: int) -> str:
        def branches(part: Node) -> bool:
            if part.op == "memo":
                return True
            return part.op == "where" and depth < _MOST_BRANCHES and any(arg.reads & COSTLY for arg in part.args[1:])

        def use(part: Node) -> str:
            # Each use of a number is an operand of its own, so that two being equal does not change the shape.
            return self._leaf(part) if part.op == "number" else done[part]

        for part in walk(root, enter=lambda part: part not in done and not branches(part)):
            if part in done or part.op in ("number", "store"):
                continue
            if branches(part):
                done[part] = (self._memo if part.op == "memo" else self._branch)(part, done, depth + 1)
            elif part.args or part.op == "python":
                done[part] = self._operation(part, [use(arg) for arg in part.args])
            else:
                done[part] = self._leaf(part)
        return use(root)

    def _leaf(self, leaf: Node) -> str:
        if leaf.op in ("t", "age", "t_end", "age_end"):
            return f"%{leaf.op}"
        if leaf.op == "literal":
            return "0x" + struct.pack(">d", leaf.value).hex().upper()
        address = self.address(leaf)
        return address if leaf.op in ("table", "record") else self.emit(f"load double, ptr {address}")

    def _branch(self, part: Node, done: dict[Node, str], depth: int) -> str:
        test = self.value(part.args[0], done, depth)
        holds = self._compare("one", test, "0.0")
        label = f"b{len(self.lines)}"
        self.lines.append(f"br i1 {holds}, label %{label}.then, label %{label}.else")
        sides = []
        for side, branch in zip(("then", "else"), part.args[1:], strict=True):
            self._open(f"{label}.{side}")
            sides.append(f"[{self.value(branch, dict(done), depth)}, %{self.block}]")
            self.lines.append(f"br label %{label}.end")
        self._open(f"{label}.end")
        return self._unless_nan(self.emit(f"phi double {', '.join(sides)}"), test, test)

    def _memo(self, part: Node, done: dict[Node, str], depth: int) -> str:
        """memo(store, key, formula): look the key up among stored (key, value) pairs before working it out."""
        key = self.value(part.args[1], done, depth)
        mixed = self.emit(f"mul i64 {self.emit(f'bitcast double {key} to i64')}, {_MIXER}")
        index = self.emit(f"lshr i64 {mixed}, {64 - MEMO_BITS}")
        pair = self.emit(f"getelementptr [2 x double], ptr {self.address(part.args[0])}, i64 {index}")
        kept = self.emit(f"getelementptr double, ptr {pair}, i64 1")
        known = self._compare("oeq", self.emit(f"load double, ptr {pair}"), key)
        label = f"b{len(self.lines)}"
        self.lines.append(f"br i1 {known}, label %{label}.end, label %{label}.new")
        self._open(f"{label}.new")
        value = self.value(part.args[2], dict(done), depth)
        self.lines += [f"store double {key}, ptr {pair}", f"store double {value}, ptr {kept}", f"br label %{label}.end"]
        self._open(f"{label}.end")
        return self.emit(f"load double, ptr {kept}")

    def _open(self, block: str) -> None:
        self.block = block
        self.lines.append(f"{block}:")

    def _compare(self, predicate: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {predicate} double {a}, {b}")

    def _select(self, flag: str, a: str, b: str) -> str:
        return self.emit(f"select i1 {flag}, double {a}, double {b}")

    def _unless_nan(self, value: str, a: str, b: str) -> str:
        return self._select(self._compare("uno", a, b), _NAN, value)

    def _operation(self, part: Node, args: list[str]) -> str:
        op, doubles = part.op, ", ".join(f"double {arg}" for arg in args)
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} double {args[0]}, {args[1]}")
        if op in _CALLS or op == "^":
            return self.emit(f"call double @{_CALLS.get(op, 'power')}({doubles})")
        if op in CONDITIONS:
            return self._condition(op, args[0], args[-1])
        if op in ("where", "select"):
            return self._unless_nan(self._select(self._compare("one", args[0], "0.0"), *args[1:]), args[0], args[0])
        if op in ("min", "max"):
            a, b = args
            plain = self._select(self._compare("olt" if op == "min" else "ogt", a, b), a, b)
            return self._select(self._compare("uno", a, a), a, plain)
        if op == "surely":
            return self._select(self._compare("one", args[0], "0.0"), "1.0", "0.0")
        if op == "neg":
            return self.emit(f"fneg double {args[0]}")
        if op == "sign":
            below = self._select(self._compare("olt", args[0], "0.0"), "-1.0", self.emit(f"fadd double {args[0]}, 0.0"))
            return self._select(self._compare("ogt", args[0], "0.0"), "1.0", below)
        if op == "%":
            return self._remainder(*args)
        if op in ("locate", "item"):
            return self.emit(f"call double @{op}(ptr {args[0]}, double {args[1]})")
        if op == "special":
            return self.emit(
                f"call double inttoptr (i64 {_special_address(part.value, len(args))} to ptr)({doubles}, i32 0)"
            )
        return self._path(part.value, *args) if op == "path" else self._python(part, args)

    def _path(self, end: str, record: str, start: str, stop: str) -> str:
        """Ask the kernel for the bounds of a process. Its record begins: start, stop, low, high, code, job."""
        words = [self.emit(f"getelementptr i64, ptr {record}, i64 {index}") for index in range(6)]
        code, job = self.emit(f"load ptr, ptr {words[4]}"), self.emit(f"load i64, ptr {words[5]}")
        self.lines += [f"store double {start}, ptr {words[0]}", f"store double {stop}, ptr {words[1]}"]
        self.lines.append(f"call void {code}(i64 {job}, i64 {self.emit(f'ptrtoint ptr {record} to i64')})")
        return self.emit(f"load double, ptr {words[2 if end == 'low' else 3]}")

    def _condition(self, op: str, a: str, b: str) -> str:
        if op in _PREDICATES or op == "not":
            holds = self._compare("oeq", a, "0.0") if op == "not" else self._compare(_PREDICATES[op], a, b)
            return self._unless_nan(self._select(holds, "1.0", "0.0"), a, b)
        predicate, settled, otherwise = ("oeq", "0.0", "1.0") if op == "and" else ("one", "1.0", "0.0")
        either = self.emit(f"or i1 {self._compare(predicate, a, '0.0')}, {self._compare(predicate, b, '0.0')}")
        return self._select(either, settled, self._unless_nan(otherwise, a, b))

    def _remainder(self, a: str, b: str) -> str:
        """As in Python, the result has the sign of the divisor."""
        rest = self.emit(f"frem double {a}, {b}")
        negative = self._compare("olt", b, "0.0")
        opposed = self.emit(f"xor i1 {self._compare('olt', rest, '0.0')}, {negative}")
        moved = self._select(opposed, self.emit(f"fadd double {rest}, {b}"), rest)
        return self._select(self._compare("oeq", rest, "0.0"), self._select(negative, "-0.0", "0.0"), moved)

    def _python(self, part: Node, args: list[str]) -> str:
        array = f"%arguments{len(self.scratch)}"
        self.scratch.append(f"{array} = alloca double, i64 {max(len(args), 1)}")
        for index, arg in enumerate(args):
            self.lines.append(f"store double {arg}, ptr {self.emit(f'getelementptr double, ptr {array}, i64 {index}')}")
        # The function's address is an operand too: a `function` leaf holds it, as the bits of its value.
        target = self.emit(f"load ptr, ptr {self.address(Node('function', (), part.value.entry(len(args))))}")
        return self.emit(f"call double {target}(ptr {array})")

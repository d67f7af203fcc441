"""The few operations that the kernel needs and Python cannot spell."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from spnbn.engine.kernel.records import POINTER, WORD, RecordType, field_address, first_item, primitive
from spnbn.engine.structs import size

_DOUBLE = ir.DoubleType()


def record_at(record: type) -> Callable[[int], Any]:
    """A function for the kernel that gives the record of this class at an address."""

    def cast(context: Any, address: Any) -> Any:
        return RecordType(record)(types.int64), lambda context, builder, _, args: builder.inttoptr(args[0], POINTER)

    return primitive(cast)


@primitive
def call(context: Any, code: Any, shape: Any, operands: Any, t: Any, age: Any, t_end: Any, age_end: Any) -> Any:
    """Call a native formula by its address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = builder.inttoptr(args[0], ir.FunctionType(_DOUBLE, [POINTER, *[_DOUBLE] * 4, WORD]).as_pointer())
        return builder.call(function, [first_item(builder, args[2]), *args[3:], args[1]], attrs=("nounwind",))

    return types.float64(types.int64, types.int64, operands, *[types.float64] * 4), emit


@primitive
def is_interrupted(context: Any, sim: Any) -> Any:
    """Read the flag that another thread may set at any time."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(field_address(builder, sim, args[0], "interrupted"), "monotonic", 8)

    return types.int64(sim), emit


@primitive
def prefetch(context: Any, record: Any) -> Any:
    """Ask all at once for the cache lines that hold a record's last fields, and the first of the lists behind it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [POINTER, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for offset in range(size(record.record) - 42, size(record.record) + 23, 8):
            builder.call(function, [builder.gep(args[0], [WORD(offset)]), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(record), emit


@primitive
def bits_of(context: Any, value: Any) -> Any:
    """A float's bits. For floats from 0 up, they count the floats."""
    return types.int64(types.float64), lambda context, builder, signature, args: builder.bitcast(args[0], WORD)


@primitive
def from_bits(context: Any, bits: Any) -> Any:
    """The float with these bits."""
    return types.float64(types.int64), lambda context, builder, signature, args: builder.bitcast(args[0], _DOUBLE)


@primitive
def bit_length(context: Any, value: Any) -> Any:
    """As `int.bit_length`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(WORD(64), builder.ctlz(args[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@primitive
def shift_right(context: Any, value: Any, places: Any) -> Any:
    """Shift in zeros, whatever the sign."""
    return types.int64(types.int64, types.int64), lambda context, builder, signature, args: builder.lshr(*args)


@primitive
def wrapping_add(context: Any, a: Any, b: Any) -> Any:
    """Add modulo 2^64; numba's own integers may not overflow."""
    return types.int64(types.int64, types.int64), lambda context, builder, signature, args: builder.add(*args)


@primitive
def wrapping_multiply(context: Any, a: Any, b: Any) -> Any:
    """Multiply modulo 2^64."""
    return types.int64(types.int64, types.int64), lambda context, builder, signature, args: builder.mul(*args)


@primitive
def rarely(context: Any, flag: Any) -> Any:
    """The flag's truth, with a hint to keep the registers and the straight way for when it is false."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic("llvm.expect.i1", fnty=ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [context.is_true(builder, flag, args[0]), bit(0)])

    return types.boolean(flag), emit


@primitive
def either(context: Any, flag: Any, a: Any, b: Any) -> Any:
    """`a if flag else b` without a jump, for a flag that the processor cannot predict."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = context.unify_types(types.unliteral(a), types.unliteral(b))
    return kind(types.boolean, kind, kind), emit

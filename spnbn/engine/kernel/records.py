"""Teach numba the records of `layout`: plain pointers, with no reference counts and no bounds checks."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, overload, register_model

from spnbn.engine import structs

_Function = TypeVar("_Function", bound=Callable[..., Any])
WORD = ir.IntType(64)
POINTER = WORD.as_pointer()
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Make a function part of the kernel. It is always called, and so keeps its callers small."""
    return numba.njit(forceinline=False, **_OPTIONS)(function)  # type: ignore[no-any-return]


def inlined(function: _Function) -> _Function:
    """The same for a function on the path of every firing, which is copied into its callers."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    """An operation written in LLVM instructions."""
    return intrinsic(function)  # type: ignore[no-any-return]


class RecordType(types.Type):  # type: ignore[misc]
    """A pointer to a record."""

    def __init__(self, record: type) -> None:
        self.record = record
        super().__init__(record.__name__)


class ListType(types.IterableType):  # type: ignore[misc]
    """A pointer to a list field, which is the address of its items and their count."""

    def __init__(self, kind: type, name: str) -> None:
        self.kind = kind
        super().__init__(name)

    @property
    def iterator_type(self) -> "CursorType":
        """The type of `iter(list)`."""
        return CursorType(self)


class CursorType(types.SimpleIteratorType):  # type: ignore[misc]
    """An iterator over a list."""

    def __init__(self, items: ListType) -> None:
        self.items = items
        super().__init__(f"iter({items})", _numba_type(items.kind))


def _numba_type(kind: type) -> Any:
    return types.int64 if kind is int else types.float64 if kind is float else RecordType(kind)


class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, POINTER)


class _CursorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, cursor: CursorType) -> None:
        super().__init__(manager, cursor, [("end", cursor.items), ("next", types.EphemeralPointer(cursor.items))])


register_model(RecordType)(_PointerModel)
register_model(ListType)(_PointerModel)
register_model(CursorType)(_CursorModel)


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, owner: RecordType, name: str) -> Any:
        field = structs.fields(owner.record)[name]
        return ListType(field.kind, f"{owner}.{name}[]") if field.is_list else _numba_type(field.kind)


infer_getattr(_Attributes)


def _tag(builder: Any, instruction: Any, name: str | None) -> Any:
    """Tell LLVM that memory of different names never overlaps, and that memory with no name never changes."""
    module = builder.module
    if name is None:
        instruction.set_metadata("invariant.load", module.add_metadata([]))
    else:
        kind = module.add_metadata([name, module.add_metadata(["records"]), WORD(0)])
        instruction.set_metadata("tbaa", module.add_metadata([kind, kind, WORD(0)]))
    return instruction


def _cast(builder: Any, address: Any, kind: type) -> Any:
    held = WORD if kind is int else ir.DoubleType() if kind is float else POINTER
    return builder.bitcast(address, held.as_pointer())


def _load(builder: Any, address: Any, kind: type, name: str | None) -> Any:
    if issubclass(kind, structs.Embedded):
        return address
    return _tag(builder, builder.load(_cast(builder, address, kind)), name)


def field_address(builder: Any, owner: RecordType, record: Any, name: str) -> Any:
    """The address of a field."""
    return builder.gep(record, [WORD(structs.fields(owner.record)[name].offset)], inbounds=True)


def first_item(builder: Any, items: Any) -> Any:
    """The address of a list's items."""
    return _load(builder, items, structs.Record, None)


def _length(builder: Any, items: Any) -> Any:
    return _load(builder, builder.gep(items, [WORD(1)], inbounds=True), int, None)


def _item_address(builder: Any, list_type: ListType, items: Any, index: Any) -> Any:
    offset = builder.mul(index, WORD(structs.width(list_type.kind)), flags=["nsw"])
    return builder.gep(first_item(builder, items), [offset], inbounds=True)


def _get_field(context: Any, builder: Any, owner: RecordType, record: Any, name: str) -> Any:
    field, address = structs.fields(owner.record)[name], field_address(builder, owner, record, name)
    constant = field.is_final or field.kind not in (int, float)
    return address if field.is_list else _load(builder, address, field.kind, None if constant else f"{owner}.{name}")


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    owner, given = signature.args
    field = structs.fields(owner.record)[name]
    if field.is_final or field.is_list or field.kind not in (int, float):
        raise TypeError(f"the kernel may not write {owner}.{name}")
    value = context.cast(builder, args[1], given, _numba_type(field.kind))
    address = _cast(builder, field_address(builder, owner, args[0], name), field.kind)
    _tag(builder, builder.store(value, address), f"{owner}.{name}")


lower_getattr_generic(RecordType)(_get_field)
lower_setattr_generic(RecordType)(_set_field)


@primitive
def _count(context: Any, items: ListType) -> Any:
    return types.int64(items), lambda context, builder, signature, args: _length(builder, args[0])


@primitive
def _get_item(context: Any, items: ListType, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(builder, _item_address(builder, items, *args), items.kind, items.name)

    return _numba_type(items.kind)(items, types.int64), emit


@primitive
def _set_item(context: Any, items: ListType, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _cast(builder, _item_address(builder, items, *args[:2]), items.kind)
        _tag(builder, builder.store(args[2], address), items.name)

    return types.none(items, types.int64, _numba_type(items.kind)), emit


_LIST_OPERATIONS: dict[Any, Callable[..., Any]] = {
    len: lambda items: _count(items),
    operator.getitem: lambda items, index: _get_item(items, index),
    operator.setitem: lambda items, index, value: _set_item(items, index, value),
}
for _operation, _implementation in _LIST_OPERATIONS.items():
    overload(_operation, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(
        (lambda chosen: lambda *args: chosen if isinstance(args[0], ListType) else None)(_implementation)
    )


def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    cursor = context.make_helper(builder, signature.return_type)
    cursor.end = _item_address(builder, signature.args[0], args[0], _length(builder, args[0]))
    cursor.next = cgutils.alloca_once_value(builder, first_item(builder, args[0]))
    return cursor._getvalue()


def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    list_type, cursor = signature.args[0].items, context.make_helper(builder, signature.args[0], args[0])
    address = builder.load(cursor.next)
    remains = builder.icmp_unsigned("!=", address, cursor.end)
    result.set_valid(remains)
    with builder.if_then(remains):
        result.yield_(_load(builder, address, list_type.kind, list_type.name))
        builder.store(builder.gep(address, [WORD(structs.width(list_type.kind))], inbounds=True), cursor.next)


lower_builtin("getiter", ListType)(_iterate)
lower_builtin("iternext", CursorType)(iternext_impl(RefType.BORROWED)(_next))

"""Dataclasses as C-like records of 8-byte words, which Python lays out and the kernel reads in place.

A field is an int, a float, a record, or a list of one of these (a pointer and a length). A `Record` is held by
pointer, and an `Embedded` one in place. `Final` promises the compiler that the kernel never writes the field.
"""

import dataclasses
import typing
from collections.abc import Callable
from functools import cache
from typing import Any, Final, NamedTuple, TypeVar

_Value = TypeVar("_Value")


def _by_class(function: Callable[[type], _Value]) -> Callable[[type], _Value]:
    return cache(function)


class Record:
    """Base of the records that are shared by pointer."""


class Embedded(Record):
    """Base of the records that lie inside their owner."""


class Field(NamedTuple):
    """Where a field lies, in words. For a list, `kind` is that of its items."""

    offset: int
    kind: type
    is_list: bool
    is_final: bool


@_by_class
def fields(record: type) -> dict[str, Field]:
    """The fields of a record class, in order."""
    hints = typing.get_type_hints(record)
    found, offset = {}, 0
    for declared in dataclasses.fields(record):
        hint: Any = hints[declared.name]
        is_final = typing.get_origin(hint) is Final
        hint = typing.get_args(hint)[0] if is_final else hint
        is_list = typing.get_origin(hint) is list
        field = found[declared.name] = Field(offset, typing.get_args(hint)[0] if is_list else hint, is_list, is_final)
        offset += 2 if is_list else width(field.kind)
    return found


@_by_class
def size(record: type) -> int:
    """The words in a record."""
    return sum(2 if field.is_list else width(field.kind) for field in fields(record).values())


def width(kind: type) -> int:
    """The words that a value of this kind takes inside a record or a list."""
    return size(kind) if issubclass(kind, Embedded) else 1

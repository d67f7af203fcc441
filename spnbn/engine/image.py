"""A graph of records as one block of memory, of which each worker has its own copy."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.engine.structs import Embedded, Record, fields, size, width

_HUGE_PAGE = 1 << 18  # words
_PADDING = 16  # words at either end, so that two workers never share a cache line


class Blueprint:
    """The words of all records reachable from `root`, with pointers as offsets.

    An array may stand for a list of floats, or for a pointer to a record: it is laid out once, as it is.
    Records of one class lie together, each with its lists right behind it.
    """

    def __init__(self, root: Record) -> None:
        self.root = root
        self.offsets: dict[int, int] = {}
        self._length = _PADDING
        self._pending: dict[type, list[Any]] = defaultdict(list, {type(root): [root]})
        self._values: dict[type, tuple[list[int], list[Any]]] = {kind: ([], []) for kind in (int, float, Record)}
        self._arrays: list[NDArray[Any]] = []
        self._links: list[tuple[int, int]] = []
        while self._pending:
            for item in self._pending.pop(
                min(self._pending, key=lambda kind: -size(kind) if issubclass(kind, Record) else 0)
            ):
                self._place(item)
        for position, target in self._links:
            self._put(Record, position, self.offsets[target])

        self.words = np.zeros(self._length + _PADDING, dtype=np.int64)
        for kind, (positions, values) in self._values.items():
            (self.words.view(float) if kind is float else self.words)[positions] = values
        for array in self._arrays:
            self.words[self.offsets[id(array)] :][: len(array)] = array.view(np.int64)
        self.pointers = np.array(self._values[Record][0], dtype=np.intp)

    def position(self, record: Record, name: str) -> int:
        """The word at which a record's field lies."""
        return self.offsets[id(record)] + fields(type(record))[name].offset

    def _reserve(self, words: int) -> int:
        self._length += words
        return self._length - words

    def _point(self, position: int, item: Any) -> None:
        self._links.append((position, id(item)))
        self._pending[type(item)].append(item)

    def _place(self, item: Any) -> None:
        if id(item) in self.offsets:
            return
        if isinstance(item, np.ndarray):
            self.offsets[id(item)] = self._reserve(len(item))
            self._arrays.append(item)
        else:
            self.offsets[id(item)] = self._reserve(size(type(item)))
            self._write_record(item)

    def _put(self, kind: type, position: int, value: Any) -> None:
        positions, values = self._values[kind]
        positions.append(position)
        values.append(value)

    def _write(self, kind: type, position: int, value: Any) -> None:
        if kind is int or kind is float:
            self._put(kind, position, value)
        elif issubclass(kind, Embedded):
            self.offsets[id(value)] = position
            self._write_record(value)
        else:
            self._point(position, value)

    def _write_record(self, record: Record) -> None:
        start = self.offsets[id(record)]
        for name, field in fields(type(record)).items():
            value, position = getattr(record, name), start + field.offset
            if not field.is_list:
                if value:  # the words start as zero
                    self._write(field.kind, position, value)
            elif len(value):
                step = width(field.kind)
                self._put(int, position + 1, len(value))
                if isinstance(value, np.ndarray):
                    self._point(position, value)
                    continue
                first = self._reserve(len(value) * step)
                self._put(Record, position, first)
                for index, item in enumerate(value):
                    self._write(field.kind, first + index * step, item)


def _aligned_copy(words: NDArray[np.int64]) -> NDArray[np.int64]:
    """A large copy starts on a huge page, which numpy asks the system for; a firing then waits for no page table."""
    page = _HUGE_PAGE if len(words) > _HUGE_PAGE // 8 else 8
    room = np.empty(len(words) + 2 * page, dtype=np.int64)
    copy = room[-room.ctypes.data // 8 % page :][: len(words)]
    copy[:] = words
    return copy


class Image:
    """One copy of a blueprint, with real pointers."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.words = _aligned_copy(blueprint.words)
        self.floats = self.words.view(float)
        base = self.words.ctypes.data
        self.words[blueprint.pointers] = self.words[blueprint.pointers] * 8 + base
        self.address = self.address_of(blueprint.root)
        self._bound: dict[int, NDArray[Any]] = {}

    def address_of(self, record: Record) -> int:
        """Where a record lies."""
        return int(self.words.ctypes.data + 8 * self.blueprint.offsets[id(record)])

    def get(self, record: Record, name: str) -> Any:
        """The present value of a number field."""
        is_float = fields(type(record))[name].kind is float
        return (self.floats if is_float else self.words)[self.blueprint.position(record, name)].item()

    def set(self, record: Record, **values: float) -> None:
        """Write number fields."""
        for name, value in values.items():
            is_float = fields(type(record))[name].kind is float
            (self.floats if is_float else self.words)[self.blueprint.position(record, name)] = value

    def bind(self, record: Record, name: str, array: NDArray[Any]) -> None:
        """Point a list field at an array's memory, and keep the array alive."""
        assert array.flags.c_contiguous
        assert array.itemsize == 8
        position = self.blueprint.position(record, name)
        self._bound[position] = array
        self.words[position : position + 2] = array.ctypes.data, array.size // width(fields(type(record))[name].kind)

"""The layout of a version 5 to 7 .mat file, checked before SciPy reads it.

SciPy's compiled reader trusts the file: one damaged byte can end the whole process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from jaxmodal.io._formats.encoding import File

HEADER_BYTES = 128

# Types of data element, and classes of array.
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY, _COMPRESSED = 14, 15
_CONTAINERS, _TEXT, _SPARSE, _OPAQUE = (1, 2, 3, 16), 4, 5, 17
_CELLS_OR_TEXT, _OBJECTS = (1, 4), (3, 16, 17)
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200


def single_variables(source: File) -> Iterator[tuple[str, bytes | None, bool]]:
    """Each variable's name, an unpacked file of it alone, and whether it is made of numbers.

    There is no file for an object or a function, nor for text or cells that are not sound.

    Raises:
        ValueError: The elements do not fit together.
    """
    data = source.data
    if 0 in data[:4]:
        yield "", data, True  # version 4, which SciPy reads in Python
        return
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    total = 0
    for kind, body in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = memoryview(stream.decompress(body, source.most_bytes + 1))
            source.check_size(total + len(unpacked))
            if not stream.eof:
                raise ValueError("it is cut short")
            (kind,), body = struct.unpack_from(f"{order}I", unpacked), unpacked[8:]
        total += len(body)
        (flags,) = struct.unpack_from(f"{order}I", body, 8)
        array_class = flags & 0xFF
        is_numeric = kind != _ARRAY or array_class not in (*_CELLS_OR_TEXT, *_OBJECTS)
        name, file = "", None
        with suppress(*(() if is_numeric else (ValueError, IndexError, struct.error))):
            parts = list(islice(_elements(body, order), 3))
            name = bytes(parts[1 if array_class == _OPAQUE else 2][1]).decode("latin-1")
            if not (kind == _ARRAY and (array_class in _OBJECTS or flags & _IS_LOGICAL)):
                _check_array(kind, body, order)
                file = data[:HEADER_BYTES] + struct.pack(f"{order}II", kind, len(body)) + body
        yield name, file, is_numeric


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the contents of each element."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # four bytes or fewer are packed into the tag
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            size = 0
        elif start + 8 + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(kind: int, body: memoryview, order: str) -> None:
    if kind != _ARRAY:
        raise ValueError(f"an element has the unknown type {kind}")
    if not (parts := list(_elements(body, order))):
        return
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    array_class = flags & 0xFF
    nested = [part for part in parts if part[0] not in _PLAIN_TYPES]
    if array_class == _OPAQUE:
        is_sound = True
    elif array_class in _CONTAINERS:
        is_sound = math.prod(_sizes(parts[1][1], order)) <= len(body)
    else:
        # Flags, sizes and name, then a sparse array's indices, then the values.
        expected = 4 + 2 * (array_class == _SPARSE) + bool(flags & _IS_COMPLEX)
        is_sound = not nested and len(parts) == expected and len(parts[1][1]) >= 8
    if array_class == _TEXT and is_sound:  # SciPy pads empty text to its stated size
        is_sound = math.prod(_sizes(parts[1][1], order)) <= len(body)
    if not is_sound:
        raise ValueError("a variable's parts do not fit together")
    for part in nested:
        _check_array(*part, order)


def _sizes(element: memoryview, order: str) -> list[int]:
    return [size for (size,) in struct.iter_unpack(f"{order}I", element)]

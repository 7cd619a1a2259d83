"""tifffile gives a page with no resolution one of 1/1 with no unit, which readers then report."""

import struct
from typing import BinaryIO

_X, _Y, _UNIT, _SUBIFDS = 282, 283, 296, 330


def drop_unit_resolutions(file: BinaryIO) -> None:
    """Take those three tags out of each page's list of tags. Nothing else in the file moves."""
    file.seek(0)
    head = file.read(16)
    order, is_big = "<" if head[:2] == b"II" else ">", 43 in head[2:4]
    count_code, offset_code = "QQ" if is_big else "HI"
    count, offset = struct.Struct(order + count_code), struct.Struct(order + offset_code)
    entry = struct.Struct(f"{order}HH{offset_code}{offset.size}s")

    def value(field: bytes, size: int) -> bytes:
        """A value that does not fit its field lies where the field points."""
        if size <= offset.size:
            return field[:size]
        file.seek(offset.unpack(field)[0])
        return file.read(size)

    invented = {_X: struct.pack(f"{order}2I", 1, 1), _UNIT: struct.pack(f"{order}H", 1)}
    invented[_Y] = invented[_X]
    pending, seen = {offset.unpack_from(head, offset.size)[0]}, {0}
    while pending := pending - seen:
        seen.add(start := pending.pop())
        file.seek(start)
        (length,) = count.unpack(file.read(count.size))
        entries = list(entry.iter_unpack(file.read(length * entry.size)))
        pending.update(offset.unpack(following := file.read(offset.size)))
        fields = {code: (number, field) for code, _, number, field in entries}
        if _SUBIFDS in fields:
            number, field = fields[_SUBIFDS]
            pending.update(
                each for (each,) in offset.iter_unpack(value(field, number * offset.size))
            )
        if all(
            code in fields and value(fields[code][1], len(text)) == text
            for code, text in invented.items()
        ):
            kept = [entry.pack(*each) for each in entries if each[0] not in invented]
            file.seek(start)
            file.write(count.pack(len(kept)) + b"".join(kept) + following)

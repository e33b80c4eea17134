"""Hidden rows and columns in Excel's binary formats, .xls and .xlsb, which calamine does not tell.

The records are those of Microsoft's [MS-XLS] and [MS-XLSB], and the container that of [MS-CFB].
Walking a sheet's records is slow, so it is done only where some bytes look like a hidden one.
"""

import re
import struct
from collections.abc import Iterator
from zipfile import ZipFile

from gisdata.reading.xlsx import MOST_COLUMNS, SheetView, related_parts

_END, _SHEET, _COLUMNS, _ROW, _START = 0x0A, 0x85, 0x7D, 0x208, 0x809
_XLSB_ROW, _XLSB_COLUMNS, _XLSB_SHEET = 0, 60, 156


def _with_bit(bit: int) -> bytes:
    return b"[%s]" % re.escape(bytes(byte for byte in range(256) if byte & bit))


_MAY_HIDE = (rb"\x08\x02\x10\0.{12}" + _with_bit(0x20), rb"\x7d\0[\x0b\x0c]\0.{8}" + _with_bit(1))
_XLSB_MAY_HIDE = (
    rb"\0(?:[\x11-\x7f]|[\x80-\xff]\x01)...\0..\0\0..[\0-\x03]" + _with_bit(0x10),
    rb"\x3c\x12.{16}" + _with_bit(1),
)


def xls_views(data: bytes) -> dict[str, SheetView]:
    stream = _workbook_stream(data)
    if not any(re.search(pattern, stream, re.DOTALL) for pattern in _MAY_HIDE):
        return {}
    views = {}
    for kind, record in _xls_records(stream, 0):
        if kind == _SHEET:
            start, length, is_wide = struct.unpack_from("<I2xBB", record)
            name = record[8:].decode("utf-16-le" if is_wide & 1 else "latin-1", "replace")
            views[name[:length]] = _xls_view(stream, start)
    return views


def _xls_view(stream: bytes, start: int) -> SheetView:
    rows, columns = list[int](), list[int]()
    for kind, record in _xls_records(stream, start):
        if kind == _ROW and record[12] & 0x20:
            rows.append(struct.unpack_from("<H", record)[0] + 1)
        elif kind == _COLUMNS and record[8] & 1:
            first, last = struct.unpack_from("<HH", record)
            columns += range(first, min(last + 1, MOST_COLUMNS))
    return SheetView(rows, columns)


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the workbook's own part, or of one sheet, with any charts that it holds."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        depth += (kind == _START) - (kind == _END)
        if depth <= 0:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    """An .xls file is a small file system, in which a table links the sectors of each stream."""
    shift, directory, mini_table, more = struct.unpack_from("<H16xI8xI4xI", data, 30)
    size = 4096 if shift == 12 else 512
    sectors = [data[at : at + size] for at in range(size, len(data), size)]
    table_sectors = list(struct.unpack_from("<109I", data, 76))
    while more < len(sectors) and len(table_sectors) < len(sectors):
        *further, more = struct.unpack_from(f"<{size // 4}I", sectors[more])
        table_sectors += further
    table = b"".join(sectors[i] for i in table_sectors if i < len(sectors))
    entries = _chain(sectors, table, directory)
    for at in range(0, len(entries), 128):
        if entries[at : at + 18].lower() == "workbook\0".encode("utf-16-le"):
            start, length = struct.unpack_from("<II", entries, at + 116)
            if length < 4096:  # A short stream lies within the first entry's, in small sectors.
                whole = _chain(sectors, table, struct.unpack_from("<I", entries, 116)[0])
                table = _chain(sectors, table, mini_table)
                sectors = [whole[i : i + 64] for i in range(0, len(whole), 64)]
            return _chain(sectors, table, start)[:length]
    return b""


def _chain(sectors: list[bytes], table: bytes, at: int) -> bytes:
    found: dict[int, bytes] = {}
    while at < len(sectors) and at not in found:
        found[at] = sectors[at]
        (at,) = struct.unpack_from("<I", table, 4 * at)
    return b"".join(found.values())


def xlsb_views(archive: ZipFile) -> dict[str, SheetView]:
    parts, views = related_parts(archive, "xl/_rels/workbook.bin.rels"), {}
    for kind, record in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * struct.unpack_from("<I", record, 8)[0]
            id, name = (
                b.decode("utf-16-le", "replace") for b in (record[12:end], record[end + 4 :])
            )
            if id in parts:
                views[name] = _xlsb_view(archive.read(parts[id]))
    return views


def _xlsb_view(data: bytes) -> SheetView:
    rows, columns = list[int](), list[int]()
    if any(re.search(pattern, data, re.DOTALL) for pattern in _XLSB_MAY_HIDE):
        for kind, record in _xlsb_records(data):
            if kind == _XLSB_ROW and record[11] & 0x10:
                rows.append(struct.unpack_from("<I", record)[0] + 1)
            elif kind == _XLSB_COLUMNS and record[16] & 1:
                first, last = struct.unpack_from("<II", record)
                columns += range(first, min(last + 1, MOST_COLUMNS))
    return SheetView(rows, columns)


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _varint(data, at)
        size, at = _varint(data, at)
        yield kind, data[at : at + size]
        at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes with seven bits each, and where the next begins."""
    value = 0
    for shift in range(0, 28, 7):
        value, at = value | (data[at] & 0x7F) << shift, at + 1
        if data[at - 1] < 0x80:
            break
    return value, at

"""R's serialisation, version 2, with the classes and attributes that rdata cannot write."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pandas as pd

NULL, NA_INTEGER = struct.pack(">i", 254), -(2**31)


def pack(*integers):
    return struct.pack(f">{len(integers)}i", *integers)


def string(text):
    return pack(9, -1) if pd.isna(text) else pack(0x8009, len(text.encode())) + text.encode()


def pair_list(entries):
    return b"".join(pack(0x402, 1) + string(name) + value for name, value in entries.items()) + NULL


def vector(values, kind=None, **attributes):
    """Of text, integers, doubles, or other objects. ``kind`` is the class."""
    values = values if isinstance(values, list) else np.asarray(values)
    if isinstance(values[0], bytes):
        code, body = 19, b"".join(values)
    elif any(isinstance(each, str) for each in values):
        code, body = 16, b"".join(map(string, values))
    else:
        is_integer = np.asarray(values).dtype.kind == "i"
        code, form = (13, ">i4") if is_integer else (14, ">f8")
        body = np.asarray(values).astype(form).tobytes()
    if kind:
        attributes["class"] = vector(kind.split())
    flags = code | 0x100 * bool(kind) | 0x200 * bool(attributes)
    return pack(flags, len(values)) + body + (pair_list(attributes) if attributes else b"")


def labelled(values, labels, kind="haven_labelled vctrs_vctr double", **attributes):
    codes = vector(np.array([*labels], float), names=vector([*labels.values()]))
    return vector(np.array(values, float), kind, labels=codes, **attributes)


def column(series):
    if series.dtype == "category":
        codes = np.where(series.isna(), NA_INTEGER, series.cat.codes.astype(int) + 1)
        kind = "ordered factor" if series.cat.ordered else "factor"
        return vector(codes, kind, levels=vector([*map(str, series.cat.categories)]))
    if series.dtype.kind == "M":
        return vector((series - pd.Timestamp(0)).dt.days.astype(float), "Date")
    return vector(series.to_numpy())


def data_frame(table, *more):
    """``more`` are pairs of a name and a serialised column, which follow the table's."""
    names, columns = zip(
        *((name, column(each)) for name, each in table.items()), *more, strict=True
    )
    rows = {"row.names": vector([NA_INTEGER, -len(table)])}
    return vector([*columns], "data.frame", names=vector([*names]), **rows)


def save(name, content):
    """A dictionary is a workspace."""
    start = b"X\n" + pack(2, 0x40200, 0x20300)
    whole = b"RDX2\n" + start + pair_list(content) if isinstance(content, dict) else start + content
    Path(name).write_bytes(gzip.compress(whole))
    return name


# function(x) x, in the global environment
FUNCTION = pack(0x403, 253) + pair_list({"x": pack(251)}) + pack(1) + string("x")

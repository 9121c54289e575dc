"""Named arrays and plain values as bytes: a line of JSON, then the arrays' contents."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def pack(fields: Mapping[str, Any]) -> bytes:
    """The fields, each a numeric array or a value that JSON can hold."""
    arrays = {
        name: np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        for name, value in fields.items()
        if isinstance(value, np.ndarray)
    }
    header = {
        "values": {name: value for name, value in fields.items() if name not in arrays},
        "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
    }
    return b"".join([json.dumps(header).encode(), b"\n", *(a.data for a in arrays.values())])


def unpack(data: bytes) -> dict[str, Any]:
    """The fields that `pack` was given. Malformed data raises ValueError, KeyError or TypeError."""
    position = data.index(b"\n") + 1
    header = json.loads(data[:position])
    fields = dict(header["values"])
    for name, code, shape in header["arrays"]:
        dtype = np.dtype(code)
        if dtype.kind not in "biuf":
            raise ValueError(f"{code} is not a numeric type")
        stored = np.frombuffer(data, dtype, int(np.prod(shape)), position)
        fields[name] = stored.astype(dtype.newbyteorder("=")).reshape(shape)
        position += stored.nbytes
    return fields


def digest(**fields: Any) -> str:
    """A fingerprint of the fields."""
    return hashlib.sha256(pack(fields)).hexdigest()

"""A model as a C header, which needs no other file and also fits the structs of streamid.h."""

import string
import textwrap
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# Any other byte might end a literal, or begin an escape or a trigraph.
_PLAIN = frozenset((string.ascii_letters + string.digits + " _.,:-+()[]").encode())
_WIDTH = 100

_PREAMBLE = """\
/* A model from streamid, in C99. Matrices are stored row by row; an empty array holds one zero.
 *
 *     f[k]   = u[k - delay] - u_offset
 *     e[k]   = y[k] - y_offset - C x[k] - D f[k]
 *     x[k+1] = A x[k] + B f[k] + K e[k]
 */
"""
_MODEL = """\
/* With streamid.h: static const streamid_model model = MODEL_INITIALIZER; */
#define MODEL_INITIALIZER \\
    {MODEL_STATES, MODEL_INPUTS, MODEL_OUTPUTS, MODEL_DELAY, MODEL_DT, STREAMID_NO_BASIS, model_A, \\
     model_B, model_C, model_D, model_K, model_S, model_u_offset, model_y_offset, model_unused}
"""
_LAW_PREAMBLE = """\
/*     u[k]   = u_offset + C z[k] + D (y[k] - y_offset)
 *     z[k+1] = A z[k] + B (y[k] - y_offset)
 */
"""
_LAW = """\
/* With streamid.h: static const streamid_law law = MODEL_LAW_INITIALIZER; */
#define MODEL_LAW_INITIALIZER \\
    {MODEL_LAW_STATES, MODEL_INPUTS, MODEL_OUTPUTS, MODEL_DT, STREAMID_NO_BASIS, MODEL_LAW_MARGIN, \\
     model_law_A, model_law_B, model_law_C, model_law_D, model_u_offset, model_y_offset}
"""


def c_header(plain: Mapping[str, Any]) -> bytes:
    """The model, and its `law` if it has one: a map of A, B, C, D and margin. Names appear only as escaped strings."""
    inputs, outputs = plain["inputs"], plain["outputs"]
    numbers = {**plain, "S": plain["S"] or np.zeros((len(outputs), len(outputs)))}
    sizes = {"STATES": len(plain["A"]), "INPUTS": len(inputs), "OUTPUTS": len(outputs)}
    parts = [
        _macros(**sizes, DELAY=plain["delay"], DT=plain["dt"]),
        *(_doubles(key, numbers[key]) for key in (*"ABCDKS", "u_offset", "y_offset")),
        _array("unsigned char", "unused", [str(int(name in plain["unused"])) for name in outputs]),
        _array("char *const", "inputs", [_literal(name) for name in inputs], wrap=False),
        _array("char *const", "outputs", [_literal(name) for name in outputs], wrap=False),
        _MODEL,
    ]
    if law := plain.get("law"):
        parts.append(_LAW_PREAMBLE + _macros(LAW_STATES=len(law["A"]), LAW_MARGIN=law["margin"]))
        parts += [*(_doubles(f"law_{key}", law[key]) for key in "ABCD"), _LAW]
    body = "\n".join(parts)
    # A guard that all models shared would hide the second of two, where this one makes the compiler object.
    guard = f"STREAMID_MODEL_{zlib.crc32(body.encode()):08X}"
    return f"{_PREAMBLE}#ifndef {guard}\n#define {guard}\n\n{body}\n#endif\n".encode()


def _macros(**values: float) -> str:
    written = {name: repr(value) if value >= 0 else f"({value!r})" for name, value in values.items()}
    return "".join(f"#define MODEL_{name} {text}\n" for name, text in written.items())


def _doubles(name: str, values: Any) -> str:
    rows = np.atleast_2d(np.asarray(values, float)).tolist()
    return _array("double", name, [", ".join(map(repr, row)) for row in rows if row])


def _array(kind: str, name: str, rows: Sequence[str], *, wrap: bool = True) -> str:
    lines = [line for row in rows or ["0"] for line in (textwrap.wrap(f"{row},", _WIDTH) if wrap else [f"{row},"])]
    return f"static const {kind} model_{name}[] = {{\n" + "".join(f"    {line}\n" for line in lines) + "};\n"


def _literal(text: str) -> str:
    encoded = text.encode(errors="backslashreplace")
    return '"' + "".join(chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in encoded) + '"'

"""Find the vectors in a .mat file, however deep in structures and cells they lie."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import LIMITS, ReadError, check_size, refusing
from rcp_toolbox.records.files.notes import RESAVE_MAT, Kind
from rcp_toolbox.records.files.table import SAMPLE_ROWS, Loaded, Table, as_text
from rcp_toolbox.records.files.words import CLOCK_WORD, TIME
from rcp_toolbox.records.record import MIN_SAMPLES

_DAMAGED = "The .mat file cannot be read"
_NAME_FIELDS = ("name", "label", "signalname", "channelname", "tag", "title", "blockname")
_HEADER = 128  # bytes before the first variable
_COMPRESSED = 15  # the type of a variable that is packed with zlib
_PIECE = 4096  # bytes that hold any variable's name and shape, and unpack to 4 MB at most
MOST_PARTS = 100_000  # of a version 7.3 file, whose references can run in a circle
LONGEST_NAME = 1000  # characters; longer text is no name, and need not be read
_HEADER_4 = 20  # bytes before the name of each variable of version 4
_PRECISIONS_4 = ("f8", "f4", "i4", "i2", "u2", "u1")
_MACHINES_4, _IEEE_MACHINES_4 = 5, 2  # a type code's thousands name the machine, IEEE ones first
_FULL, _TEXT, _SPARSE = range(3)  # what a matrix of version 4 holds


class Matrix(NamedTuple):
    """Numbers that are fetched only when they are wanted."""

    shape: tuple[int, ...]
    fetch: Callable[[], np.ndarray]


# A variable is a Matrix, a str, a dict of fields, a list of elements, or None if it is not read.
Variable = Any


class _Header4(NamedTuple):
    """What precedes each matrix in a file of version 4."""

    name: str
    shape: tuple[int, int]
    dtype: np.dtype
    content: int
    is_complex: bool
    is_ieee: bool
    end: int  # where the values start


def is_matlab(data: bytes) -> bool:
    """Return whether these bytes start like a .mat file of any version."""
    signed = data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")
    return signed or _header_4(data, 0) is not None


def _variables(data: bytes) -> dict[str, Variable]:
    if not data.startswith(b"MATLAB"):
        return _version_4(data)
    if data.startswith(b"MATLAB 7.3") or data[124:128] in (b"\0\2IM", b"\2\0MI"):
        return _version_73(data)
    return _version_5(data)


def matlab_table(data: bytes) -> Table:
    """Return the vectors of a .mat file, and the columns of its matrices, as a table."""
    with refusing(_DAMAGED), warnings.catch_warnings(action="ignore"):  # about unused variables
        leaves = list(_leaves(_variables(data), ""))
    headings: list[str] = []
    paths, places = [], []
    for name, path, matrix in leaves:
        shape = sorted(size for size in matrix.shape if size != 1) if matrix else []
        if len(shape) in (1, 2) and shape[0]:
            count = shape[0] if len(shape) == 2 else 1
            check_size(len(headings) + count, "columns")
            part = "(:,{})" if matrix.shape[0] == shape[-1] else "({},:)"
            for index in range(count):
                suffix = part.format(index + 1) if count > 1 else ""
                headings.append(name + suffix)
                paths.append(path + suffix)
                places.append((matrix, index))
    unread = ", ".join([path for _, path, matrix in leaves if matrix is None][:10])
    hints = [Note(Kind.HINT_OBJECTS, names=unread)] if unread else []
    if not headings:
        raise ReadError(Note(Kind.NO_VECTORS, hints=hints or [Note(Kind.HINT_RESAVE)]))

    @lru_cache(maxsize=1)
    def columns(matrix: Matrix) -> np.ndarray:
        with refusing(_DAMAGED), warnings.catch_warnings(action="ignore"):
            values = matrix.fetch()
            if not isinstance(values, np.ndarray):
                raise ReadError(f"A chosen variable is sparse or damaged. {RESAVE_MAT}")
        values = np.atleast_2d(np.squeeze(values))
        return values.T if len(values) >= values.shape[1] else values

    def load(indices: list[int], notes: list[Note]) -> Loaded:
        chosen = [places[index] for index in indices]
        check_size(max(max(matrix.shape) for matrix, _ in chosen), "rows")
        check_size(8 * sum(math.prod(m.shape) for m in dict(chosen)), "bytes when unpacked")
        vectors = (columns(matrix)[index] for matrix, index in chosen)
        return [(vector, range(1, len(vector) + 1)) for vector in vectors]

    def head(matrix: Matrix, index: int) -> list[str]:
        with suppress(ReadError):  # it need not be among the chosen
            if math.prod(matrix.shape) <= LIMITS["rows"]:
                return [as_text(value) for value in columns(matrix)[index, :SAMPLE_ROWS]]
        return []

    heads = [head(matrix, index) for matrix, index in places]
    sample = [list(row) for row in zip_longest(*heads, fillvalue="")]
    lengths = [max(matrix.shape) for matrix, _ in places]
    return Table(headings, load, sample=sample, hints=hints, paths=paths, lengths=lengths)


def _leaves(variable: Variable, path: str, name: str = "") -> Iterator[tuple[str, str, Any]]:
    """Yield the name, the path and the Matrix (or None) of all that a variable holds."""
    vectors_by_field = _as_samples(variable) if isinstance(variable, list) else {}
    if vectors_by_field:
        yield from _leaves(vectors_by_field, path)
    elif isinstance(variable, list):
        for number, element in enumerate(variable, 1):
            yield from _leaves(element, f"{path}({number})" if len(variable) > 1 else path)
    elif isinstance(variable, dict):
        stored = _stored_name(variable) if path else ""
        vectors = [
            k for k, v in variable.items() if isinstance(v, Matrix) and math.prod(v.shape) > 1
        ]
        signals = [key for key in vectors if not TIME.search(key)]
        signals = [key for key in signals if not CLOCK_WORD.search(key)] or signals
        for key, part in variable.items():
            # A name stored beside a single signal is that signal's.
            if len(signals) != 1 or not stored:
                named = ""
            elif key == signals[0]:
                named = stored
            else:
                named = f"{stored}.{key}"
            yield from _leaves(part, f"{path}.{key}".lstrip("."), named)
    elif not isinstance(variable, str):
        yield name or path, path, variable


def _stored_name(fields: dict[str, Variable]) -> str:
    """Return the text in a field such as `name` or `label`; empty if there is none."""
    texts = {key.lower(): value.strip() for key, value in fields.items() if isinstance(value, str)}
    for key in _NAME_FIELDS:
        if texts.get(key):
            return texts[key]
    return ""


def _as_samples(elements: list[Variable]) -> dict[str, Matrix]:
    """Return the fields of an array with one structure a sample, as in log(k).u, as vectors.

    A reading that is empty, or is text, is NaN.
    """
    if len(elements) < MIN_SAMPLES or not all(isinstance(each, dict) for each in elements):
        return {}
    vectors, unfilled = {}, {}
    for key in elements[0]:
        parts = [each.get(key) for each in elements]
        sizes = [math.prod(part.shape) if isinstance(part, Matrix) else 0 for part in parts]
        if max(sizes) > 1:
            return {}
        pairs = zip(parts, sizes, strict=True)
        values = np.array([part.fetch().item() if size else math.nan for part, size in pairs])
        if any(sizes):
            vectors[key] = Matrix(values.shape, values.view)
        elif all(isinstance(part, Matrix) or part == "" for part in parts):
            unfilled[key] = Matrix(values.shape, values.view)
    # Fields without any reading come last, so that they do not alter the others' numbers.
    return vectors | unfilled if vectors else {}


def _header_4(data: bytes, start: int) -> _Header4 | None:
    """Return the header at `start`, if there is one. Version 4 has no signature but this."""
    if len(data) < start + _HEADER_4:
        return None
    for order in "<>":
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data, start)
        if code >= 1000 * _MACHINES_4 or imaginary > 1 or not 1 < length <= LONGEST_NAME:
            continue
        machine, zero, precision, content = (int(digit) for digit in f"{code:04}")
        end = start + _HEADER_4 + length
        name = data[start + _HEADER_4 : end].partition(b"\0")[0].decode("latin-1")
        known = zero == 0 and precision < len(_PRECISIONS_4) and content <= _SPARSE
        if known and name and name.isprintable():
            dtype = np.dtype(order + _PRECISIONS_4[precision])
            is_complex = bool(imaginary) and content != _SPARSE
            is_ieee = machine < _IEEE_MACHINES_4
            return _Header4(name, (rows, columns), dtype, content, is_complex, is_ieee, end)
    return None


def _version_4(data: bytes) -> dict[str, Variable]:
    """Read a run of headers and matrices. SciPy would read a VAX's numbers as if they were IEEE."""

    def fetch(header: _Header4) -> np.ndarray:
        count = math.prod(header.shape)
        values = np.frombuffer(data, header.dtype, count, header.end)
        if header.is_complex:
            values = values + 1j * np.frombuffer(
                data, header.dtype, count, header.end + values.nbytes
            )
        return values.reshape(header.shape, order="F")

    variables: dict[str, Variable] = {}
    start, padding = 0, len(data.rstrip(b"\0\x1a"))  # some instruments fill up the last block
    while start < padding:
        header = _header_4(data, start)
        if header is None:
            raise ValueError(f"no variable starts at byte {start}")
        if not header.is_ieee:
            raise ReadError(f"The .mat file holds numbers in a VAX or Cray format. {RESAVE_MAT}")
        size = math.prod(header.shape) * header.dtype.itemsize
        start = header.end + (2 * size if header.is_complex else size)
        if start > len(data):
            raise EOFError("it ends in the middle of a variable")
        if header.content == _FULL:
            variables[header.name] = Matrix(header.shape, partial(fetch, header))
        elif header.content != _TEXT:
            variables[header.name] = None
    return variables


def _version_5(data: bytes) -> dict[str, Variable]:
    """Read each variable as a file of its own, so that one that fails hides no others."""
    from scipy.io import loadmat, whosmat

    def fetch(part: memoryview, name: str) -> Any:
        return loadmat(io.BytesIO(data[:_HEADER] + part))[name]

    variables: dict[str, Variable] = {}
    start, unpacked, order = _HEADER, 0, "<u4" if data[126:128] == b"IM" else ">u4"
    while start < len(data):
        kind, size = np.frombuffer(data, order, 2, start).tolist()
        part = memoryview(data)[start : start + 8 + size]
        start += 8 + size
        if start > len(data):
            raise EOFError("it ends in the middle of a variable")
        try:
            ((name, shape, held),) = whosmat(io.BytesIO(data[:_HEADER] + part[:_PIECE]))
        except TypeError:  # an object, which has neither a shape nor a name that SciPy finds
            variables["an object"] = None
            continue
        if name.startswith("__"):  # the workspace behind the objects
            continue
        if held in ("struct", "cell"):
            content = _unpacked(part[8:]) if kind == _COMPRESSED else size
            unpacked += 8 * math.prod(shape) + content
            check_size(unpacked, "bytes when unpacked")
            variables[name] = _from_scipy(fetch(part, name))
        elif held in ("double", "single", "logical") or "int" in held:
            variables[name] = Matrix(shape, partial(fetch, part, name))
        elif held != "char":
            variables[name] = None
    return variables


def _unpacked(packed: memoryview) -> int:
    """Return the size of compressed data, found without holding them."""
    stream, size = zlib.decompressobj(), 0
    for start in range(0, len(packed), _PIECE):
        size += len(stream.decompress(packed[start : start + _PIECE]))
        check_size(size, "bytes when unpacked")
    return size


def _from_scipy(value: Any) -> Variable:
    if type(value) is not np.ndarray:  # objects are of its subclasses
        return None
    if value.dtype.names:
        fields = value.dtype.names
        return [{key: _from_scipy(each[key]) for key in fields} for each in value.ravel("F")]
    if value.dtype.kind == "O":
        return [_from_scipy(each) for each in value.ravel("F")]
    if value.dtype.kind == "U":
        return " ".join(value.ravel())
    return Matrix(value.shape, lambda: value)


def _version_73(data: bytes) -> dict[str, Variable]:
    try:
        import h5py
    except ImportError:
        raise ReadError(
            "The file is a version 7.3 .mat file, which needs h5py. Run: pip install h5py"
        ) from None
    file, parts = h5py.File(io.BytesIO(data), "r"), 0

    def count(more: int) -> None:
        nonlocal parts
        parts += more
        if parts > MOST_PARTS:
            raise ReadError(f"The .mat file has over {MOST_PARTS:,} parts. {RESAVE_MAT}")

    def convert(node: Any) -> Variable:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if {"MATLAB_object_decode", "MATLAB_sparse"} & set(node.attrs):
            return None
        if isinstance(node, h5py.Group):
            # Links and external storage would let a file read other files.
            own = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            members = {key: node[key] for key in own if not key.startswith("#")}
            count(len(members))
            fields = {key: convert(member) for key, member in members.items()}
            # An array of structures is stored as one array of references for each field.
            if fields and all(
                isinstance(fields[key], list) and "MATLAB_class" not in member.attrs
                for key, member in members.items()
            ):
                return [
                    dict(zip(fields, each, strict=True))
                    for each in zip(*fields.values(), strict=True)
                ]
            return fields
        if node.external or node.is_virtual:
            return None
        if node.attrs.get("MATLAB_empty") or (kind == "char" and node.size > LONGEST_NAME):
            return ""
        if kind == "char":
            return "".join(chr(code) for code in node[()].T.ravel())
        if node.dtype.kind == "O":
            count(node.size)
            return [convert(file[reference]) for reference in node[()].ravel()]
        return Matrix(node.shape[::-1], lambda: node[()].T) if node.dtype.kind in "biuf" else None

    return convert(file)

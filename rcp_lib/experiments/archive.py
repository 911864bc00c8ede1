"""The file of a study or a comparison: a NumPy .npz archive of plain arrays and a JSON header.

docs/compare.md describes it. Every later release must go on reading every format version.
"""

import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import whole
from rcp_lib.messages import plain
from rcp_lib.saving import Kind, Name, settle, write_files

FORMAT_VERSION = 1
MOST_BYTES = 20e9  # unpacked: more than any study that can be run
T = TypeVar("T")
Header = dict[str, Any]
Contents = tuple[Header, dict[str, NDArray]]


class _Other(Exception):
    """A sound file of ours that is not for this reader. The message says what to do."""


@dataclass(frozen=True)
class Format(Generic[T]):
    """How one kind of result becomes a header and arrays, and how it is made from them again."""

    name: str
    pack: Callable[[T], Contents]
    unpack: Callable[[Header, Mapping[str, NDArray]], T]

    @property
    def kind(self) -> Kind:
        """What a save may replace: a file of this kind to which nothing was added."""
        return Kind(f"saved {self.name}", self._is_ours)

    def encode(self, result: T) -> bytes:
        """Return the bytes of a result's file."""
        header, arrays = self.pack(result)
        entries: dict[str, Any] = {"header": np.array(self._json(header)), **arrays}
        file = io.BytesIO()
        np.savez_compressed(file, **entries)
        return file.getvalue()

    def save(self, result: T, path: Name, overwrite: bool) -> None:
        """Write a result, under the rules on what a save may replace."""
        write_files({settle(path, self.kind, overwrite): self.encode(result)})

    def load(self, path: Name) -> T:
        """Read a result, or say why the file is none."""
        try:
            file = open(os.path.expanduser(path), "rb")  # noqa: SIM115
        except OSError as error:
            raise ValueError(f"Cannot read {path} ({error.strerror}). Check the path.") from None
        try:
            with file:
                return self.unpack(*self._decode(file))
        except _Other as error:
            raise ValueError(f"{path} {error}") from None
        except Exception as error:  # zip, zlib, NumPy and JSON each have errors of their own
            cause = str(error).split(". ")[0].rstrip(".") or "it ends too soon"
            cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
            raise ValueError(
                f"{path} is damaged, or is no saved {self.name}: {plain(cause)}. Restore the file, "
                f"or run the {self.name} and save it again."
            ) from None

    def _json(self, header: Header) -> str:
        header = {"format": f"rcp_lib {self.name}", "format_version": FORMAT_VERSION, **header}
        return json.dumps(header, default=np.generic.item, allow_nan=False)

    def _decode(self, file: BinaryIO) -> Contents:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a whole .npz archive")
        with zipfile.ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
                raise ValueError(f"it unpacks to more than {MOST_BYTES / 1e9:g} GB")
            if "header.npy" not in archive.namelist():
                raise KeyError("header")
            header = json.loads(_array(archive, "header.npy").item())
            self._check(header["format"], whole("format_version", header["format_version"], 1))
            names = set(archive.namelist()) - {"header.npy"}
            return header, {name.removesuffix(".npy"): _array(archive, name) for name in names}

    def _check(self, found: object, version: int) -> None:
        for other in {"study", "comparison"} - {self.name}:
            if found == f"rcp_lib {other}":
                raise _Other(f"holds a {other}, not a {self.name}. Use rcp.load_{other}.")
        if found != f"rcp_lib {self.name}":
            raise ValueError(f'its "format" is not "rcp_lib {self.name}"')
        if version > FORMAT_VERSION:
            raise _Other(
                f"has format version {version}, which is newer than this release's "
                f"{FORMAT_VERSION}. Upgrade rcp_lib to read it."
            )

    def _is_ours(self, content: bytes) -> bool:
        try:
            header, arrays = self._decode(io.BytesIO(content))
            our_header, our_arrays = self.pack(self.unpack(header, arrays))
        except Exception:
            return False
        return header == json.loads(self._json(our_header)) and arrays.keys() == our_arrays.keys()


def numbers(arrays: Mapping[str, NDArray], name: str, *shape: int) -> NDArray:
    """Return a saved array, if it holds real numbers of this shape."""
    found = arrays[name]
    if found.dtype.kind not in "fi" or found.shape != shape:
        raise ValueError(f"{name} should hold numbers of shape {shape}")
    return found


def text(value: object) -> str:
    """Return a saved text, without any character that could steer a terminal."""
    if not isinstance(value, str):
        raise ValueError("a name is not text")
    return plain(value)


def _array(archive: zipfile.ZipFile, name: str) -> NDArray:
    # Reading the whole entry first makes zipfile test its checksum.
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)

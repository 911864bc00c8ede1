"""Write files so that neither a slip of the hand nor a failure costs the user an earlier one.

`settle` decides which file a name means and whether it may go. `write_files` takes only its answer.
"""

import hashlib
import os
import stat
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, NewType

Name = str | os.PathLike[str]
Target = NewType("Target", Path)
INSPECTED_BYTES = 200_000_000  # more than any file of ours, a vector plot of a long record too
SEAL = b"written by rcp_lib, sha256 "
PNG_END = b"\0\0\0\0IEND\xaeB`\x82"
ALLOWS_A_TAIL = b"%", b"\xff\xd8", b"GIF", b"II*", b"MM\0*", b"RIFF"  # PDF or PS, JPEG, TIFF, WebP


class Kind(NamedTuple):
    """What is saved, and the test that a file's bytes are ones that this software wrote."""

    name: str
    is_ours: Callable[[bytes], bool]
    excuse: str = "or has been changed since"  # why one of ours may fail that test


def sealed(picture: bytes) -> bytes:
    """Return a picture with a comment at its end that holds a digest of all the rest.

    A picture's format says nothing of who made it. The digest does, and an edit breaks it.
    """
    seal = SEAL + hashlib.sha256(picture).hexdigest().encode()
    if picture.endswith(PNG_END):
        chunk = b"tEXt" + b"Comment\0" + seal
        framed = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
        return picture.removesuffix(PNG_END) + framed + PNG_END
    if picture.startswith(b"<"):  # SVG
        return picture + b"<!-- " + seal + b" -->\n"
    if picture.startswith(ALLOWS_A_TAIL):
        return picture + b"% " + seal + b"\n"
    return picture  # such as compressed SVG, which a tail would damage


def _is_sealed(content: bytes) -> bool:
    before = content.rpartition(SEAL)[0]
    framing = len(b"....tEXtComment\0")
    originals = before[:-framing] + PNG_END, before.removesuffix(b"<!-- ").removesuffix(b"% ")
    return SEAL in content and any(sealed(original) == content for original in originals)


PICTURE = Kind(
    "picture",
    _is_sealed,
    "or has been changed since, or lacks the checksum that would prove it ours. Version 0.2 and "
    "earlier wrote none, and a few formats, such as .svgz, have no place for one",
)


def check_folder(name: Name) -> Path:
    """Return the folder that `name` stands for, if it can be written or made. Nothing is made."""
    folder = Path(os.path.expanduser(name))
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not existing.is_dir():
        raise ValueError(f"Cannot write to {name}, since {existing} is a file. Name a folder.")
    with _explained(name), tempfile.TemporaryDirectory(dir=existing) as trial:
        # Only a trial shows a read-only disk, or a name that the file system does not allow.
        for part in folder.relative_to(existing).parts:
            Path(trial, part).mkdir(exist_ok=True)
    return folder


def settle(name: Name, kind: Kind, overwrite: bool = False, used: Iterable[Name] = ()) -> Target:
    """Return the file that `name` stands for, if a `kind` may be written there.

    It may replace an empty file, or a `kind` that this software wrote and nobody has changed.
    Any other file needs `overwrite`. Nothing replaces a file in `used`, a folder, a pipe or a
    device.
    """
    with _explained(name):
        text = os.path.expanduser(name)
        folder, last = os.path.split(text)
        if last in ("", ".", "..") or os.path.isdir(text):
            raise IsADirectoryError(0, "that names a folder")
        os.stat(folder or ".")  # resolving alone would read missing/../file as file
        path = Path(os.path.realpath(text))  # write through a link, not over it
        if any(_same(path, os.path.expanduser(other)) for other in used):
            raise ValueError(
                f"Writing {name} would overwrite the record itself, or another file that is in "
                "use. Name a new file."
            )
        try:
            found = os.stat(text)
        except FileNotFoundError:
            path.parent.stat()
            return Target(path)
        if not stat.S_ISREG(found.st_mode):
            raise OSError(0, "it is a pipe or a device")
        objection = "" if overwrite else _objection(path, found, kind)
        if objection:
            raise ValueError(
                f"{name} exists and {objection}. Choose another name, or replace it with "
                "overwrite=True (--overwrite)."
            )
    return Target(path)


def write_files(contents: Mapping[Target, bytes]) -> None:
    """Replace nothing until everything is on disk, and then all of it, even after Ctrl-C.

    A replaced file keeps its permissions.
    """
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.draft") for path in contents}
    try:
        for path, draft in drafts.items():
            with _explained(path), draft.open("xb") as file:
                _inherit(path, draft)  # first, so that private content is never readable
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        _put_in_place(drafts)
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()


def _put_in_place(drafts: Mapping[Target, Path]) -> None:
    try:
        for path, draft in drafts.items():
            with _explained(path):
                draft.replace(path)
    except KeyboardInterrupt as interruption:  # to stop now would leave old files among new ones
        _put_in_place({path: draft for path, draft in drafts.items() if draft.exists()})
        interruption.add_note("All the new files were written.")
        raise


def _same(path: Path, other: str) -> bool:
    try:
        return path.samefile(other)
    except OSError:  # one of them is yet to be written
        return path == Path(os.path.realpath(other))


def _objection(path: Path, found: os.stat_result, kind: Kind) -> str:
    if not found.st_mode & stat.S_IWUSR:
        return "is write-protected"
    if found.st_size == 0:
        return ""
    if found.st_size <= INSPECTED_BYTES and kind.is_ours(path.read_bytes()):
        return ""
    return f"either is not a {kind.name} that rcp_lib wrote, {kind.excuse}"


def _inherit(path: Path, draft: Path) -> None:
    if path.exists():
        found = path.stat()
        with suppress(AttributeError, OSError):  # Windows has no owners, and few may change them
            os.chown(draft, found.st_uid, found.st_gid)
        with suppress(OSError):  # nor has every file system modes
            draft.chmod(stat.S_IMODE(found.st_mode))


@contextmanager
def _explained(name: Name) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"Cannot write {name} ({error.strerror}). Name a file in an existing, writable folder."
        ) from None

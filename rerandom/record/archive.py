"""The saved file's container: a ZIP of a manifest, plain members, and the SHA-256 of each."""

import hashlib
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rerandom.errors import InputError
from rerandom.model import capacity
from rerandom.record.errors import NewerFormat

FORMAT = 3  # the newest
MANIFEST = "rerandom.json"
CHECKSUMS = "SHA256SUMS"
MOST_TEXT_BYTES = 2**28  # in one member; parsed JSON takes many times its own size

Members = Mapping[str, bytes | memoryview]
_SAMPLE_BYTES = 2**16
_FIRST_NAME_AT = 30
# Whatever zipfile, zlib and json raise on bytes that are not what they expect.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


class Damage(Exception):
    """What is wrong with a file's contents, as a clause."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Damage(fault)


def checksums(members: Members) -> bytes:
    """The list of checksums, as `sha256sum` writes it."""
    return "".join(f"{_sha256(data)}  {name}\n" for name, data in members.items()).encode("ascii")


def _check_sizes(sizes: Mapping[str, int], remedy: str) -> None:
    capacity.check_limit(
        sum(sizes.values()), capacity.MOST_UNPACKED_BYTES, "Bytes in the unpacked file", remedy
    )
    for name, size in sizes.items():
        if name.endswith(".json") or name == CHECKSUMS:
            capacity.check_limit(size, MOST_TEXT_BYTES, f"Bytes of text in the file's {name}", remedy)


def write_archive(stream: BinaryIO, members: Members) -> str:
    """Write the members, which start with the manifest. Return the checksum of the whole."""
    _check_sizes(
        {name: len(data) for name, data in members.items()}, "Use fewer covariates or a smaller size."
    )
    listed = checksums(members)
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in {**members, CHECKSUMS: listed}.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that the bytes do not depend on the clock
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            method = zipfile.ZIP_DEFLATED if _shrinks(data) else zipfile.ZIP_STORED
            archive.writestr(entry, data, method, compresslevel=1)
    return _sha256(listed)


def _shrinks(data: bytes | memoryview) -> bool:
    """Random bits and measurements barely compress, and trying would take most of the time."""
    sample = data[:_SAMPLE_BYTES]
    return len(zlib.compress(sample, 1)) < 0.75 * len(sample)


def _sha256(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()


class Archive:
    """An open file whose members are checked as they are read."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive = archive
        self._sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        require(len(self._sizes) == len(archive.infolist()), "it holds a member twice")
        _check_sizes({MANIFEST: self._sizes[MANIFEST]}, f"{path} cannot be opened.")
        manifest = self._raw(MANIFEST)
        self.manifest = _parsed(manifest, MANIFEST)
        # The version comes first: a later format may keep everything else differently.
        require(isinstance(self.manifest, dict), f"its {MANIFEST} is not an object")
        version = self.manifest.get("format")
        require(type(version) is int and version >= 1, "it states no format version")
        if version > FORMAT:
            raise NewerFormat(
                f"{path} is in format version {version}, from a newer rerandom. This one reads up to "
                f"version {FORMAT}. Upgrade rerandom to open it."
            )
        _check_sizes(self._sizes, f"{path} cannot be opened.")
        listed = self._raw(CHECKSUMS)
        self.checksum = _sha256(listed)
        self._unread = {line[66:]: line[:64] for line in listed.decode("ascii", "replace").splitlines()}
        require({*self._unread, CHECKSUMS} == set(self._sizes), "its members are not the ones it lists")
        self._check(MANIFEST, manifest)

    def json(self, name: str) -> Any:
        return _parsed(self._check(name, self._raw(name)), name)

    def array(self, name: str, dtype: str, *shape: int) -> np.ndarray:
        """A read-only array. Its size is compared with the shape before any of it is read."""
        expected = math.prod(shape) * np.dtype(dtype).itemsize
        require(self._sizes.get(name) == expected, f"its {name} is missing or has the wrong size")
        return np.frombuffer(self._check(name, self._raw(name)), dtype).reshape(shape)

    def check_all_read(self) -> None:
        require(not self._unread, f"it has members that do not belong: {', '.join(self._unread)[:200]}")

    def _check(self, name: str, data: bytes) -> bytes:
        require(self._unread.pop(name, None) == _sha256(data), f"its {name} does not match its checksum")
        return data

    def _raw(self, name: str) -> bytes:
        require(name in self._sizes, f"its {name} is missing")
        entry = self._archive.getinfo(name)
        plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        require(plain and 0 <= entry.header_offset < 2**40, f"its {name} cannot be unpacked")
        try:
            with self._archive.open(entry) as member:
                data = member.read(entry.file_size)  # never more than it declared
        except _UNREADABLE as error:
            raise Damage(f"its {name} cannot be unpacked, or does not match its checksum") from error
        require(len(data) == entry.file_size, f"its {name} is cut short")
        return data


def _parsed(data: bytes, name: str) -> Any:
    try:
        return json.loads(data)
    except _UNREADABLE as error:
        raise Damage(f"its {name} is not JSON") from error


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Open a saved file. Damage found inside the block becomes an InputError that names the file."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with path.open("rb") as stream:
        start = stream.read(_FIRST_NAME_AT + len(MANIFEST))
        try:
            archive = zipfile.ZipFile(stream)
        except (*_UNREADABLE, OSError):  # a seek to a damaged offset is an OSError
            archive = None
        try:
            if archive is None or MANIFEST not in archive.namelist():
                require(start, "it is empty")
                cut_early = start.startswith(b"PK") and len(start) < _FIRST_NAME_AT + len(MANIFEST)
                ours = cut_early or start[_FIRST_NAME_AT:] == MANIFEST.encode()
                require(not ours, "it is truncated, or its index is broken")
                raise InputError(
                    f"{path} is not a rerandom file. Give a trial's folder, or a design or allocation that "
                    "rerandom saved."
                )
            yield Archive(archive, path)
        except Damage as damage:
            raise InputError(f"{path} is damaged: {damage}. Restore it from a copy.") from damage

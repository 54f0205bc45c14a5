"""Writing that survives a kill, a full disk and a second writer, with no need of hard links."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO, TypeVar

from rerandom.errors import InputError, arg

Result = TypeVar("Result")
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP}  # the last two differ on macOS


def output_path(path: str | os.PathLike[str]) -> Path:
    """A user's name for a file that is about to be written."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{arg('path')} must be a file's name, not {path!r}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not an ordinary file. Give the name of one.")
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} to write {target.name} in. Create it first.")
    return target


def taken(path: Path, holds: str = "already exists") -> InputError:
    return InputError(f"{path} {holds}. Choose another name, or replace it with {arg('overwrite', True)}.")


def partial_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def write_through(path: Path, write: Callable[[BinaryIO], Result], mode: int = 0o666) -> Result:
    """Write a new file all the way to the disk, or leave none."""
    path.unlink(missing_ok=True)
    try:
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            result = write(stream)
            stream.flush()
            _flush(stream.fileno())
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise
    return result


def _flush(descriptor: int) -> None:
    """On macOS, fsync stops at the drive's own cache, which a power cut empties."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # a share may not offer it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def move(source: Path, target: Path) -> None:
    os.replace(source, target)
    with suppress(OSError):  # Windows and some network drives cannot flush a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _flush(folder)
        finally:
            os.close(folder)


def write_whole(path: Path, contents: bytes | Callable[[BinaryIO], object], mode: int = 0o666) -> None:
    """Make `path` appear complete or not at all. The caller holds its lock."""
    partial = partial_of(path)
    write = contents if callable(contents) else methodcaller("write", contents)
    try:
        write_through(partial, write, mode)
        move(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise _about(path, error) from error


def _about(path: Path, error: OSError) -> OSError:
    """The same error under the name that the user knows."""
    return OSError(error.errno, error.strerror or str(error), str(path))


@contextmanager
def locked(path: Path, *, required: bool = False) -> Iterator[None]:
    """Wait to be the only writer of `path`. The system frees the lock of a process that is killed.

    On a file system without locks, carry on unless the lock is `required`.
    """
    lock = path.with_name(f".{path.name}.lock")
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise _about(path, error) from error
        try:
            held = _acquire(descriptor)
            if held and not _still_named(descriptor, lock):
                continue  # its last holder removed it while we waited
            try:
                if required and not held:
                    raise InputError(
                        f"The drive that holds {path.parent} has no file locks, so two draws at once could "
                        "not be kept apart. Use a folder on a local disk, and copy it there afterwards."
                    )
                yield
                return
            finally:
                if sys.platform != "win32":
                    with suppress(OSError):
                        lock.unlink()
        finally:
            os.close(descriptor)
            if sys.platform == "win32":  # removes only a file that nobody has open
                with suppress(OSError):
                    lock.unlink()


def _acquire(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            while True:
                with suppress(PermissionError):
                    msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                    break
                time.sleep(0.05)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return sys.platform == "win32" or os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False

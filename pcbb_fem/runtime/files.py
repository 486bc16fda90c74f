"""Files that appear whole or not at all, and failures that reach every rank."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pcbb_fem.errors import PcbbError
from pcbb_fem.runtime.parallel import Comm, collective

PARTIAL = ".pcbb-partial"

_CURES = {
    errno.ENOSPC: "Free some space on that disk",
    errno.EDQUOT: "Free some of your disk quota",
    errno.EFBIG: "Raise the limit on file size",
    errno.EACCES: "Get permission to write there",
    errno.EPERM: "Get permission to write there",
    errno.EROFS: "Make that disk writable",
    errno.ENOENT: "Make sure that the folder exists, and that every rank can see it",
}


def partial(path: Path) -> Path:
    """The name under which ``path`` is written until it is whole."""
    return path.with_name(f".{path.name}{PARTIAL}")


def discard(path: Path) -> None:
    """Delete a file that is of no more use, if it can be deleted."""
    with suppress(OSError):
        path.unlink()


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of ``data``, however many calls that takes."""
    rest = memoryview(data)
    while len(rest):
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def publish(contents: dict[Path, bytes], *, withdraw: tuple[Path, ...] = ()) -> None:
    """Write every file in full, then delete ``withdraw``, then rename the files in their order."""
    try:
        for path, data in contents.items():
            with partial(path).open("wb") as file:
                write_at(file.fileno(), data, 0)
                os.fsync(file.fileno())
        for path in withdraw:
            path.unlink(missing_ok=True)
        for path in contents:
            os.replace(partial(path), path)
    except BaseException:
        for path in contents:
            discard(partial(path))
        raise


@contextmanager
def explained(path: Path, kind: type[PcbbError] = PcbbError, afterwards: str = "") -> Iterator[None]:
    """Turn the system's refusal to write to ``path`` into a message with cause and cure."""
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "Mend that")
        cause = error.strerror or error
        raise kind(f"Cannot write to {path}: {cause}. {cure}, or choose another path.{afterwards}") from error


@contextmanager
def writing(comm: Comm, folder: Path) -> Iterator[None]:
    """A block in which any rank may write to a run's folder. It must not communicate."""
    afterwards = " What was saved before is intact, and resume=True or --resume carries on from it."
    with collective(comm), explained(folder, afterwards=afterwards):
        yield

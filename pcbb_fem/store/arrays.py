"""HDF5 files that all ranks write at once, with a serial h5py.

HDF5 only lays out contiguous datasets, in memory; each rank then writes its own bytes at their
offset. So HDF5 never meets a full disk or a lock, from which it does not recover well.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from pcbb_fem.errors import InputError, PcbbError
from pcbb_fem.runtime.files import discard, partial, write_at, writing
from pcbb_fem.runtime.parallel import Comm

type Layout = dict[str, tuple[tuple[int, ...], str, int]]  # name: shape, type, checksum


def dataset_name(group: str, name: str) -> str:
    """The place in a file of an array whose name is any text."""
    return f"{group}/{quote(name, safe='').replace('.', '%2E')}"


def checksum(rows: np.ndarray) -> int:
    """The sum of the entries' bit patterns. Modulo 2⁶⁴, those of the blocks add up to the whole's."""
    return int(np.ascontiguousarray(rows).view(f"u{rows.itemsize}").sum(dtype=np.uint64))


def write_arrays(comm: Comm, path: Path, blocks: dict[str, np.ndarray]) -> None:
    """Write a file in which each dataset is the ranks' blocks, one after another. Collective.

    A rank may leave out a name for which it has no rows.
    """
    blocks = {name: np.ascontiguousarray(block) for name, block in blocks.items()}
    shares = comm.allgather({name: (b.shape, b.dtype.str, checksum(b)) for name, b in blocks.items()})
    layout = _joined(shares)
    offsets = None
    try:
        with writing(comm, path.parent):
            if comm.rank == 0:
                offsets = _write_skeleton(partial(path), layout)
        offsets = comm.bcast(offsets)
        with writing(comm, path.parent), partial(path).open("r+b") as file:
            for name, block in blocks.items():
                if block.size:
                    start = sum(share[name][0][0] for share in shares[: comm.rank] if name in share)
                    offset = offsets[name] + start * block[:1].nbytes
                    write_at(file.fileno(), block.reshape(-1).view(np.uint8).data, offset)
            os.fsync(file.fileno())
        with writing(comm, path.parent):
            if comm.rank == 0:
                os.replace(partial(path), path)
    except PcbbError:
        if comm.rank == 0:
            discard(partial(path))
        raise


@contextmanager
def reading(path: Path, cure: str) -> Iterator[Any]:
    """Open a stored file. Whatever is missing or malformed in it becomes an ``InputError``."""
    from pcbb_fem.runtime.hdf5 import h5py

    try:
        # Through a file object HDF5 takes no lock, and minds none that another reader holds.
        with path.open("rb") as source, h5py.File(source, "r") as file:
            yield file
    except PcbbError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        fault = f"is damaged or unreadable ({error})" if path.exists() else "is missing"
        raise InputError(f"{path} {fault}. {cure}") from error


def read_whole(file: Any, name: str) -> np.ndarray:
    """A whole dataset of a file opened by `reading`, checked against its checksum."""
    rows = file[name][...]
    if checksum(rows) != int(file[name].attrs["checksum"]):
        raise ValueError(f"wrong checksum of {name}")
    return rows


def _joined(shares: list[Layout]) -> Layout:
    layout: Layout = {}
    for name in dict.fromkeys(name for share in shares for name in share):
        parts = [share[name] for share in shares if name in share]
        kinds = {(shape[1:], dtype) for shape, dtype, _ in [p for p in parts if p[0][0]] or parts[:1]}
        if len(kinds) > 1:
            raise InputError(f"The ranks give {name} different types or widths. Give it the same on all.")
        row, dtype = kinds.pop()
        layout[name] = ((sum(p[0][0] for p in parts), *row), dtype, sum(p[2] for p in parts) % 2**64)
    return layout


def _write_skeleton(path: Path, layout: Layout) -> dict[str, int]:
    """Write all of the file but the arrays, and return where each of these belongs."""
    from pcbb_fem.runtime.hdf5 import h5py

    image, offsets = _SparseImage(), {}
    # The oldest layout, for the HDF5 inside older viewers.
    with h5py.File(image, "w", libver=("earliest", "v108")) as file:
        for name, (shape, dtype, total) in layout.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, shape, dtype, dcpl=plan)
            dataset.attrs["checksum"] = np.uint64(total)
            offsets[name] = dataset.id.get_offset() if dataset.size else 0
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as target:
        target.truncate(image.size)
        for offset, data in image.pieces:
            write_at(target.fileno(), data, offset)
    return offsets


class _SparseImage(io.RawIOBase):
    """A file in memory that holds only the pieces written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self.size = max(self.size, self.seek(len(piece), os.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        start, content = self._position, bytearray(len(buffer))
        for offset, piece in self.pieces:
            low, high = max(offset, start), min(offset + len(piece), start + len(content))
            if low < high:
                content[low - start : high - start] = piece[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = content
        self.seek(len(content), os.SEEK_CUR)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

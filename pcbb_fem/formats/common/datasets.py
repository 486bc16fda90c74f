"""HDF5 files and datasets, checked before they are read."""

import math
from pathlib import Path

import numpy as np

from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import missing_file, truncated
from pcbb_fem.runtime.hdf5 import h5py


def open_hdf5(path: Path) -> h5py.File:
    """Open a file for reading. It takes no lock, so a viewer that holds the file is no obstacle."""
    if not path.is_file():
        raise missing_file(path)
    try:
        try:
            return h5py.File(path, "r", locking=False)
        except OSError:  # HDF5 refuses if this process has the file open with a lock
            return h5py.File(path, "r")
    except OSError as error:
        raise truncated(f"{path.name} does not open as HDF5 ({error})") from None


def read_dataset(dataset: h5py.Dataset, budget: Budget) -> np.ndarray:
    """A dataset's values. HDF5 would silently fill in zeros for any part that was never written."""
    if dataset.chunks:
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks))
        complete = dataset.id.get_num_chunks() >= chunks
    else:
        complete = dataset.id.get_storage_size() >= dataset.nbytes
    if not complete:
        raise truncated(f"the dataset {dataset.name} does not hold what its header promises")
    budget.spend(dataset.nbytes)
    return dataset[()]

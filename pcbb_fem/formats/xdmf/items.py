"""The data items of an XDMF file: inline text, HDF5 datasets or raw binary files."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.datasets import open_hdf5, read_dataset
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.markup import parse_xml
from pcbb_fem.formats.common.text import load, missing_file, numbers, truncated

_KINDS = {"int": "i", "uint": "u", "char": "i", "uchar": "u", "float": "f"}


class XdmfFile:
    """An XDMF file's XML, as ``root``, and access to its arrays."""

    def __init__(self, path: Path, budget: Budget) -> None:
        self.root = parse_xml(load(path, budget))
        self._folder, self._budget = path.parent, budget

    def holds_integers(self, item: Element) -> bool:
        """Whether a ``DataItem`` is of an integer type."""
        item = self._target(item)
        if item.get("Format", "").upper() != "HDF":
            return _kind(item) != "f"
        path, key = self._dataset(item)  # DOLFINx does not state the type of its tags in the XML
        with open_hdf5(path) as file:
            return file[key].dtype.kind in "iu"

    def array(self, item: Element) -> np.ndarray:
        """The values of a ``DataItem``."""
        item = self._target(item)
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise InputError(
                f"{item.get('ItemType')} data items are not supported. Save it with plain arrays."
            )
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        layout = item.get("Format", "XML").upper()
        if layout == "HDF":
            path, key = self._dataset(item)
            with open_hdf5(path) as file:
                values = read_dataset(file[key], self._budget)
        elif layout == "BINARY":
            values = self._binary(item, math.prod(shape))
        else:
            values = numbers(item.text or "", np.float64 if _kind(item) == "f" else np.int64, "a data item")
        if values.size != math.prod(shape):
            raise truncated(
                f"a data item has {values.size} values, and its header promises {math.prod(shape)}"
            )
        return values.reshape(shape)

    def _target(self, item: Element) -> Element:
        reference = item.get("Reference")
        if reference is None:
            return item
        place = (item.text or "").strip() if reference == "XML" else reference
        target = self.root.find("." + place.removeprefix("/Xdmf"))
        if target is None:
            raise truncated(f"the reference {place} leads nowhere")
        return target

    def _dataset(self, item: Element) -> tuple[Path, str]:
        text = (item.text or "").strip()
        name, _, key = text.rpartition(":/" if ":/" in text else ":")
        return self._folder / name.replace("\\", "/"), key

    def _binary(self, item: Element, count: int) -> np.ndarray:
        path = self._folder / (item.text or "").strip()
        if not path.is_file():
            raise missing_file(path)
        width = 1 if "char" in _type_name(item) else int(item.get("Precision", 4))
        dtype = np.dtype(f"{'>' if item.get('Endian') == 'Big' else '<'}{_kind(item)}{width}")
        offset = int(item.get("Seek", 0))
        count = max(0, min(count, (path.stat().st_size - offset) // width))
        self._budget.spend(count * width)
        return np.fromfile(path, dtype, count, offset=offset)


def _type_name(item: Element) -> str:
    return (item.get("NumberType") or item.get("DataType") or "Float").lower()


def _kind(item: Element) -> str:
    return _KINDS[_type_name(item)]

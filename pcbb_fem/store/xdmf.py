"""The XDMF index: one grid for each step, holding all of its fields."""

from html import escape

from pcbb_fem.store.arrays import dataset_name
from pcbb_fem.store.manifest import Manifest, Step
from pcbb_fem.store.shapes import shape_of

_ATTRIBUTE_TYPES = {0: "Scalar", 3: "Vector", 9: "Tensor"}


def stored_width(components: int) -> int:
    """The columns that a field takes in a file: viewers want three of a vector."""
    return 3 if components == 2 else components


def id_bytes(num_points: int) -> int:
    """The size of a stored point id."""
    return 4 if num_points < 2**31 else 8


def index(manifest: Manifest) -> bytes:
    """The content of the index of a run."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<Xdmf Version="3.0">',
        " <Domain>",
        '  <Grid Name="design" GridType="Collection" CollectionType="Temporal">',
        *(line for step in manifest.steps for line in _grid(manifest, step)),
        "  </Grid>",
        " </Domain>",
        "</Xdmf>\n",
    ]
    return "\n".join(lines).encode()


def _grid(manifest: Manifest, step: Step) -> list[str]:
    mesh, data = manifest.file("mesh", step.mesh_number), manifest.file("step", step.number)
    num_cells, num_points = manifest.num_cells, manifest.num_points
    corners = shape_of(manifest.cell_type).corners
    lines = [
        '   <Grid Name="design" GridType="Uniform">',
        f'    <Time Value="{step.time!r}"/>',
        f'    <Topology TopologyType="{manifest.cell_type.capitalize()}" NumberOfElements="{num_cells}">',
        _data_item(f"{mesh}:/cells", num_cells, corners, "Int", id_bytes(num_points)),
        "    </Topology>",
        '    <Geometry GeometryType="XYZ">',
        _data_item(f"{mesh}:/points", num_points, 3),
        "    </Geometry>",
    ]
    for centre, group, rows, fields in (
        ("Cell", "cells", num_cells, step.cell_fields),
        ("Node", "points", num_points, step.point_fields),
    ):
        for name, components in fields.items():
            width = stored_width(components)
            kind = _ATTRIBUTE_TYPES.get(width, "Matrix")
            lines += [
                f'    <Attribute Name="{escape(name)}" AttributeType="{kind}" Center="{centre}">',
                _data_item(f"{data}:/{dataset_name(group, name)}", rows, width),
                "    </Attribute>",
            ]
    return [*lines, "   </Grid>"]


def _data_item(place: str, rows: int, width: int, kind: str = "Float", size: int = 8) -> str:
    dimensions = f"{rows} {width}" if width else f"{rows}"
    attributes = f'Dimensions="{dimensions}" NumberType="{kind}" Precision="{size}" Format="HDF"'
    return f"     <DataItem {attributes}>{place}</DataItem>"

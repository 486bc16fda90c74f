"""Solids as the text of a STEP file: ISO 10303-21, with the schema of AP214."""

from collections.abc import Iterable

import numpy as np

from pcbb_fem.mesh.primitives import Cylinder, Plane, frame_of
from pcbb_fem.part.step.brep import Edge, Extrusion, Face, Solid, Surface
from pcbb_fem.part.step.curves import Arc, Curve
from pcbb_fem.store.manifest import STEP_HEADER


def encoded(solids: list[Solid], accuracy: float, scale: float) -> bytes:
    """The content of the file, in millimetres, of which a unit of the solids has ``scale``.

    ``accuracy`` is how far edges and faces may lie apart.
    """
    file = _Entities(scale)
    add = file.add
    units = [
        add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))"),
        add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))"),
        add("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())"),
    ]
    measure = f"LENGTH_MEASURE({_real(accuracy * scale)})"
    uncertainty = add(f"UNCERTAINTY_MEASURE_WITH_UNIT({measure},{units[0]},'distance_accuracy_value','')")
    context = add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({uncertainty}))"
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT({_listed(units)})REPRESENTATION_CONTEXT('',''))"
    )
    items = [file.placement(np.zeros(3), np.eye(3)[2]), *map(file.solid, solids)]
    shape = add(f"ADVANCED_BREP_SHAPE_REPRESENTATION('part',{_listed(items)},{context})")
    application = add("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
    add(f"APPLICATION_PROTOCOL_DEFINITION('international standard','automotive_design',2000,{application})")
    discipline = add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
    product = add(f"PRODUCT('part','part','',({discipline}))")
    add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
    version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
    definition = add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
    described = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
    add(f"SHAPE_DEFINITION_REPRESENTATION({described},{shape})")
    schema = "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));"
    lines = [schema, "ENDSEC;", "DATA;", *file.lines, "ENDSEC;", "END-ISO-10303-21;", ""]
    return STEP_HEADER + "\n".join(lines).encode("ascii")


class _Entities:
    """The file's numbered entities. Each method adds some, and returns the reference to the last."""

    def __init__(self, scale: float) -> None:
        self.lines: list[str] = []
        self._scale = scale
        self._vertices: dict[int, str] = {}
        self._edges: dict[Edge, str] = {}

    def add(self, entity: str) -> str:
        reference = f"#{len(self.lines) + 1}"
        self.lines.append(f"{reference}={entity};")
        return reference

    def solid(self, solid: Solid) -> str:
        outer = self._shell(solid.outer, outwards=True)
        if not solid.voids:
            return self.add(f"MANIFOLD_SOLID_BREP('',{outer})")
        # The standard states a void as the solid that would fill it, and then reverses that.
        shells = [self._shell(faces, outwards=False) for faces in solid.voids]
        voids = [self.add(f"ORIENTED_CLOSED_SHELL('',*,{shell},.F.)") for shell in shells]
        return self.add(f"BREP_WITH_VOIDS('',{outer},{_listed(voids)})")

    def placement(self, origin: np.ndarray, axis: np.ndarray, reference: np.ndarray | None = None) -> str:
        first = self._direction(frame_of(axis)[0] if reference is None else reference)
        return self.add(f"AXIS2_PLACEMENT_3D('',{self._point(origin)},{self._direction(axis)},{first})")

    def _shell(self, faces: list[Face], *, outwards: bool) -> str:
        return self.add(f"CLOSED_SHELL('',{_listed(self._face(face, outwards) for face in faces)})")

    def _face(self, face: Face, outwards: bool) -> str:
        bounds = []
        for loop in face.loops():
            uses = [self.add(f"ORIENTED_EDGE('',*,*,{self._edge(edge)},{_flag(way)})") for edge, way in loop]
            edges = self.add(f"EDGE_LOOP('',{_listed(uses)})")
            bounds.append(self.add(f"FACE_BOUND('',{edges},{_flag(outwards)})"))
        is_bore = isinstance(face.surface, Cylinder) and face.surface.side < 0
        surface = self._surface(face.surface)
        return self.add(f"ADVANCED_FACE('',{_listed(bounds)},{surface},{_flag(outwards != is_bore)})")

    def _surface(self, surface: Surface) -> str:
        if isinstance(surface, Plane):
            return self.add(f"PLANE('',{self.placement(surface.origin, surface.normal)})")
        if isinstance(surface, Cylinder):
            placement = self.placement(surface.origin, surface.axis)
            return self.add(f"CYLINDRICAL_SURFACE('',{placement},{_real(self._scale * surface.radius)})")
        if isinstance(surface, Extrusion):
            along = self._vector(np.eye(3)[2])
            return self.add(f"SURFACE_OF_LINEAR_EXTRUSION('',{self._curve(surface.curve)},{along})")
        net = _listed(_listed(map(self._point, row)) for row in surface.control_points())
        first, second = (_knots(self._scale * surface.span * knots) for knots in surface.knots)
        knots = f"{first[0]},{second[0]},{first[1]},{second[1]}"
        return self.add(
            f"B_SPLINE_SURFACE_WITH_KNOTS('',3,3,{net},.UNSPECIFIED.,.F.,.F.,.F.,{knots},.UNSPECIFIED.)"
        )

    def _edge(self, edge: Edge) -> str:
        if edge not in self._edges:
            for vertex, point in (edge.start, edge.points[0]), (edge.end, edge.points[-1]):
                if vertex not in self._vertices:
                    self._vertices[vertex] = self.add(f"VERTEX_POINT('',{self._point(point)})")
            ends = f"{self._vertices[edge.start]},{self._vertices[edge.end]}"
            self._edges[edge] = self.add(f"EDGE_CURVE('',{ends},{self._curve(edge.curve)},.T.)")
        return self._edges[edge]

    def _curve(self, curve: Curve) -> str:
        if isinstance(curve, Arc):
            arm = curve.start - curve.centre
            placement = self.placement(curve.centre, curve.axis, arm)
            return self.add(f"CIRCLE('',{placement},{_real(self._scale * np.linalg.norm(arm))})")
        if curve.k == 1:
            return self.add(f"LINE('',{self._point(curve.c[0])},{self._vector(curve.c[1] - curve.c[0])})")
        points, knots = _listed(map(self._point, curve.c)), ",".join(_knots(curve.t))
        return self.add(
            f"B_SPLINE_CURVE_WITH_KNOTS('',{curve.k},{points},.UNSPECIFIED.,.F.,.F.,{knots},.UNSPECIFIED.)"
        )

    def _point(self, point: np.ndarray) -> str:
        return self.add(f"CARTESIAN_POINT('',{_reals(self._scale * point)})")

    def _direction(self, vector: np.ndarray) -> str:
        return self.add(f"DIRECTION('',{_reals(vector / np.linalg.norm(vector))})")

    def _vector(self, direction: np.ndarray) -> str:
        return self.add(f"VECTOR('',{self._direction(direction)},1.)")


def _knots(knots: np.ndarray) -> tuple[str, str]:
    """The lists of a spline's multiplicities, and of its distinct knots."""
    values, counts = np.unique(knots, return_counts=True)
    return _listed(map(str, counts)), _reals(values)


def _listed(items: Iterable[str]) -> str:
    """A list in brackets. Some programs read no long lines."""
    words = list(items)
    return "(" + ",\n".join(",".join(words[at : at + 8]) for at in range(0, len(words), 8)) + ")"


def _reals(values: np.ndarray) -> str:
    return _listed(map(_real, values.tolist()))


def _real(value: float | np.floating) -> str:
    return f"{value:#.11G}"


def _flag(value: bool) -> str:
    return ".T." if value else ".F."

"""The checks of whether a design can be made, on shapes whose answers are known."""

import numpy as np
import pytest
from parts import block, distorted
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.soundness.making import judge_making


def judged(mesh, shape, **rules):
    domain = domain_of(mesh)
    solid = shape(*domain.centres.T)
    return judge_making(domain, solid, np.ones(len(solid), dtype=bool), rules)


def process(name, *directions, **more):
    return {"process": [{"name": name, "directions": list(directions), **more}]}


def square():
    return pf.rectangle((40, 40), (40, 40))


def test_a_bar_is_thin_below_nine_tenths_of_the_size_at_the_boundary_too():
    def bars(x, y):
        return (x < 3) | (np.abs(x - 20) < 3)

    assert judged(square(), bars, min_member=3) == ({"too_thin": 0}, [])
    figures, warnings = judged(square(), bars, min_member=6)
    assert figures["too_thin"] == approx(1 / 3, abs=0.02)
    assert "thinner than min_member, as at (1.5, " in warnings[0]
    assert judged(square(), bars, min_member=7)[0]["too_thin"] == 1


@pytest.mark.parametrize(("lean", "allowed", "holds"), [(45, 45, 1), (52, 45, 0), (30, 30, 1), (40, 30, 0)])
def test_a_leaning_wall_is_printable_up_to_the_angle(lean, allowed, holds):
    def wall(x, y):
        return (np.abs(x - 3.01 - (y - 0.5) * np.tan(np.radians(lean))) < 3) & (y < 25)

    figures, warnings = judged(square(), wall, **process("printing", (0, 1), angle=allowed))
    assert figures["icicles"] == 0 and len(warnings) == 1 - holds
    assert figures["unsupported"] == 0 if holds else figures["unsupported"] > 0.2


def test_an_icicle_with_steep_sides_is_found():
    def arch(x, y):
        return (y > 18 + 20 - np.abs(x - 20)) | (x < 2) | (x > 38) | ((np.abs(x - 20) < 1) & (y > 35))

    figures, warnings = judged(square(), arch, **process("printing", (0, 1), angle=45))
    assert figures["icicles"] == 1 and figures["unsupported"] > 0
    assert "In 1 place a layer starts in mid-air" in warnings[-1]


def test_the_void_under_a_flange_is_reached_from_the_side_alone():
    def tee(x, y):
        return (np.abs(x - 20) < 2) | (y > 36)

    assert judged(square(), tee, **process("casting", (0, 1)))[0] == {"out_of_reach": approx(36 * 36 / 304)}
    assert judged(square(), tee, **process("casting", (0, -1))) == ({"out_of_reach": 0}, [])
    assert judged(square(), tee, **process("milling", (1, 0)))[0] == {"out_of_reach": approx(18 * 36 / 304)}
    assert judged(square(), tee, **process("milling", (1, 0), (-1, 0)))[0] == {"out_of_reach": 0}


def test_the_steps_of_tetrahedra_are_no_fault_but_a_cavity_is():
    mesh = block("tetrahedron", (32, 20, 12), distorted)

    def rib(x, y, z):
        return (np.abs(y - 0.5) < 0.35) & (np.abs(x - 1) < 0.6)

    def hollow(x, y, z):
        return rib(x, y, z) & ~((np.abs(y - 0.5) < 0.2) & (np.abs(x - 1) < 0.4) & (np.abs(z - 0.2) < 0.12))

    up = (0, 0, 1)
    for rules in (process("printing", up, angle=45), process("casting", up), process("extrusion", up)):
        assert judged(mesh, rib, **rules)[1] == []
        assert len(judged(mesh, hollow, **rules)[1]) == 1


def test_a_missing_spoke_breaks_the_sectors():
    rules = {"cyclic": {"n": 4, "axis": (0, 0, 1), "centre": (20, 20)}}

    def cross(x, y):
        return (np.abs(x - 20) < 2) | (np.abs(y - 20) < 2)

    assert judged(square(), cross, **rules) == ({"off_sector": 0}, [])
    figures, warnings = judged(square(), lambda x, y: cross(x, y) & (x < 22), **rules)
    assert figures["off_sector"] == approx(2 * 72 / 232) and "one sector to the next" in warnings[0]

"""Run by pvpython: print what each XDMF reader finds in the last step of each index given."""

import json
import sys

from paraview import simple


def describe(reader):
    reader.UpdatePipelineInformation()
    times = list(reader.TimestepValues)
    reader.UpdatePipeline(times[-1])
    grid = reader.GetClientSideObject().GetOutputDataObject(0)
    sizes = simple.CellSize(Input=reader)
    sizes.UpdatePipeline(times[-1])
    measured = sizes.GetClientSideObject().GetOutputDataObject(0).GetCellData()
    return {
        "times": times,
        "type": grid.GetClassName(),
        "cells": arrays(grid.GetCellData()),
        "points": arrays(grid.GetPointData()),
        "sizes": arrays(measured),
    }


def arrays(data):
    found = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {array.GetName(): [array.GetValue(k) for k in range(array.GetNumberOfValues())] for array in found}


for path in sys.argv[1:]:
    readers = [
        simple.XDMFReader(FileNames=[path]),
        simple.Xdmf3ReaderS(FileName=[path]),
        simple.Xdmf3ReaderT(FileName=[path]),
    ]
    print("found", json.dumps([describe(reader) for reader in readers]))

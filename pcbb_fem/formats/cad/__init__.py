"""CAD files, which Gmsh meshes."""

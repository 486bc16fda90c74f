"""The shape of a part as design variables: from a spline's coefficients to the nodes of a mesh, and back."""

"""A part as a STEP solid: its boundary is fitted with planes, cylinders and trimmed B-spline surfaces."""

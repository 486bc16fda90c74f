"""The design as a solid part on a mesh of its own, analysed again."""

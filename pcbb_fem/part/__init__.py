"""From a density to a solid body, and that body to files."""

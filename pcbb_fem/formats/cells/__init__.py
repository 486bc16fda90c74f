"""From a raw mesh to checked cells of one type, with their groups."""

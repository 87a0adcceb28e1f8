"""Values on a grid, and the sampling and bounding of the functions that give them."""

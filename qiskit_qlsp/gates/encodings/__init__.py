"""Ways from a matrix to a block encoding."""

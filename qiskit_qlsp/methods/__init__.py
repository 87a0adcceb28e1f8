"""From a linear system to a solver circuit: the contracts, the methods, and the choice."""

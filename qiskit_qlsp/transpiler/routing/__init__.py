"""Layout and routing for the least two-qubit depth, with every gate kept exact."""

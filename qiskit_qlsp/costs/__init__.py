"""What a circuit costs, counted one way."""

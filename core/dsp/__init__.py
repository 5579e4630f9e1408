"""Pure functions on arrays, under their textbook names."""

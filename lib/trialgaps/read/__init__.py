"""File to table to checked design."""

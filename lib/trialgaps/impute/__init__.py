"""Filling gaps, and pooling what is estimated from the filled data."""

"""Figures, tables and text, with users' text kept as text."""

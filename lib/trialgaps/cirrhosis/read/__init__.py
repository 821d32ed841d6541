"""The steps that only the file of a trial with dropout needs."""

"""The steps that only a file of two periods with gaps needs."""

"""The steps that only a file of assay results beyond a limit needs."""

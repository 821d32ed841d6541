"""The words, tables and figures of a report on assay results beyond a limit."""

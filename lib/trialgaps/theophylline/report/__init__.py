"""The words, tables and figures of a report on concentration curves."""

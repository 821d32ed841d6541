"""The words, tables and figures of a report on two periods with gaps."""

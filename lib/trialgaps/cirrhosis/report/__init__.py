"""The words, tables and figures of a report on a trial with dropout."""

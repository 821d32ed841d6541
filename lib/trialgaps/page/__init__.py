"""Text, tables and figures, as a page shows them."""

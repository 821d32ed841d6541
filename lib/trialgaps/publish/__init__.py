"""From a notebook and its parameters to a folder of output. Knows no statistics."""

"""Each paper's own procedures, audit and simulation studies."""

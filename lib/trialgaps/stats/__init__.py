"""Models and pooling that two or more papers use."""

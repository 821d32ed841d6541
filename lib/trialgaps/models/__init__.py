"""Models: arrays or designs in, frozen dataclasses out."""

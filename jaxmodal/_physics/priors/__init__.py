"""The physics that we bring: `beam`, from random reference structures, and a `design` model."""

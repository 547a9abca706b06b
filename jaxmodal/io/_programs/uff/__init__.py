"""Universal files. pyuff writes them, but would drop a cut-off last mode without a word."""

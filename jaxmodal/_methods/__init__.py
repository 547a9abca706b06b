"""`expand` and a file per method. Input is checked once, then compiled code runs."""

"""Columns to modes and structures.

Headers and options decide what a column means. Values may contradict them, which is a refusal.
The few things that are inferred from values are all in `inferences`, and each leaves a note.

    shapes     opens the table of modes, and `columns` says which cells are which mode
    join       places each row on the structure: `heights` decides its height, `names` looks it up
    readings   is the long table, with an entry per mode, place and direction
    sensors    gathers that into a row per sensor
    read_*     take from those what a line, a building or a model needs
"""

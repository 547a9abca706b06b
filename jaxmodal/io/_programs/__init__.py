"""An adapter per program: its files and habits, as the tables and arrays that all others use."""

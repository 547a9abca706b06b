"""Acceleration records: their checks, the modes in them, and the motion of every floor."""

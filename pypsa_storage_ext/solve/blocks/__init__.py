"""Solving a long LP in blocks of time, by Benders' method."""

"""The subsea plugin."""

"""The gravity plugin."""

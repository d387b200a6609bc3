"""The dual plugin."""

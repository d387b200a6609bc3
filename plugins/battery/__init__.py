"""The battery plugin."""

"""The hydro plugin."""

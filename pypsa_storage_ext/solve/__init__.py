"""The two engines, and replay."""

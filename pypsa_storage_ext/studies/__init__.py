"""Cases, the studies that run them, and their results."""

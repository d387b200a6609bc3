"""Markets and finance."""

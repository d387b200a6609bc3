"""Storage with real physics for PyPSA."""

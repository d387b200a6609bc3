"""Assets as native PyPSA components, and their constraints."""

"""Assets and reserve products as native PyPSA components."""

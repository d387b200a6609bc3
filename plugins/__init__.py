"""The built-in concepts, one package each."""

"""Downloads from the ENTSO-E Transparency Platform, and their cache."""

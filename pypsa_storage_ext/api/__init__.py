"""What a plugin gives, and how it is found."""

"""The reader for users' files, from their bytes to intervals in UTC."""

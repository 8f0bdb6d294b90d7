"""The tuned spaces, one to a file."""

"""The tuned spaces, one to a file. `registry` says how they are found."""

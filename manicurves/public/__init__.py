"""The public classes and functions. They check what the user says, hand it down, and wrap the result."""

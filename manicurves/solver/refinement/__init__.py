"""Which mesh a solution needs to meet a tolerance, and the estimate of its error."""

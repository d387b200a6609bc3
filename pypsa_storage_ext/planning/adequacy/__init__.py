"""Resource adequacy by sequential Monte Carlo, and the capacity credit that follows from it."""

"""Monte Carlo errors from one run, and when to trust them."""

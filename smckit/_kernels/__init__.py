"""The tuned numba loops. Each is tested against a plain NumPy statement of what it computes."""

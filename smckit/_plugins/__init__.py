"""Finding and naming plugins."""

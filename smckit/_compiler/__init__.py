"""From a model's methods to machine code. It knows nothing of filters."""

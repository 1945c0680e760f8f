"""The filter step, and the summaries taken after it."""

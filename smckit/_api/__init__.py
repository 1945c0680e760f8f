"""The public calls: each checks its options, dispatches, and labels the result."""

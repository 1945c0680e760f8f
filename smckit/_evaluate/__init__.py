"""Checked calls to a user's model."""

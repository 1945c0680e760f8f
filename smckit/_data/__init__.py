"""Series in, datasets out."""

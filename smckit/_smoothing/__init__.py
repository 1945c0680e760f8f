"""What smoothers share: junctions, stored paths and pilots."""

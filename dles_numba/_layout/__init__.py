"""The geometry: windows, the tiles around them, and the passes over those."""

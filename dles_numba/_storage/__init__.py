"""Places on a disk, in a bucket or on the web, and how an output appears there whole.

Nothing here knows a pixel.
"""

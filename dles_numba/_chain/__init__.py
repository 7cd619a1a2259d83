"""Steps on lazy images. Nothing here knows a format.

`binding.py` maps a description through a step, and `filtered.py` gives the step's lazy image.
"""

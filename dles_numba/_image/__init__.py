"""What an image is and means, apart from any format and any operator.

A reader fills in an `ImageInfo`, the user's options amend it once, each step maps it to that of its
result, and a writer reads it. The pixels come later, box by box, from a `LazyImage`.
"""

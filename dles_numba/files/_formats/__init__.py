"""Reading and writing each format, as a `Document` of pages."""

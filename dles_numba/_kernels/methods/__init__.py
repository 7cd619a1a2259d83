"""What the other methods and operators need, and non-flat structuring elements."""

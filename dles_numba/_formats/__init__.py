"""Each format opens to lazy images, and saves from them. Nothing here knows an operator."""

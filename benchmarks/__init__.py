"""Speed, memory and the paper's experiments. Run them from the top of the checkout."""

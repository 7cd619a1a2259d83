"""Moving tiles in and out, recoding their samples, and sliding a fold over them."""

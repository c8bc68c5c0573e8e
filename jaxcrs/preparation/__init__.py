"""From raw records to traces that are ready to stack, step by step."""

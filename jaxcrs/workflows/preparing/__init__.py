"""From raw records to prepared ones: what is measured, in which order, and how the traces stream."""

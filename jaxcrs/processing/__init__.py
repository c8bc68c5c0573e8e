"""From raw records to a migrated image and a report, in one run."""

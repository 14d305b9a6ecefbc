"""Each run to a small record, and records to tables."""

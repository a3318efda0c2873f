"""A builder for each table."""

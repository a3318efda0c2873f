"""Settings, the trip from a record to its tables, and running many records."""

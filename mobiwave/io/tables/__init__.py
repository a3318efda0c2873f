"""Tables: their schemas, their encoders, and reading parameters back."""

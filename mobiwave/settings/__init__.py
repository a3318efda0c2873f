"""Each setting is declared once. Flags and YAML go in, and checked settings come out."""

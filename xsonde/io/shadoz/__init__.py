"""The SHADOZ format."""

"""Small general numerical pieces."""

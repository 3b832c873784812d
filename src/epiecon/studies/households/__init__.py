"""Chapter 3 of Pang (2024): households."""

"""A declared model from its declaration to its verdict, by whichever method answers."""

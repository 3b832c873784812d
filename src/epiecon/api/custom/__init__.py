"""The kind `custom`: a model from the user's own class."""

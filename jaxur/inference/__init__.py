"""From a model and data to estimates."""

"""The one training loop. It takes arrays, indices and settings, and knows neither Ray nor MLflow."""

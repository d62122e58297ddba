"""The one training loop. It takes arrays, indices and settings, and knows no Ray or MLflow."""

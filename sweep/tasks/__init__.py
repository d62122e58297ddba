"""Tasks: the loss, the outputs and the metrics of classification and of regression."""

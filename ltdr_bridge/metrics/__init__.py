"""How well a model predicts, allowing for delayed entry."""

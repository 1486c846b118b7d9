"""The Gymnasium environment, single and batched."""

"""`simulate`, and the `Result` that it and `plan` give."""

"""Self-contained HTML pages: of a plan, of a benchmark and of the game."""

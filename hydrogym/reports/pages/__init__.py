"""Self-contained HTML pages: one for a plan, and one for a benchmark."""

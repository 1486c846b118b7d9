"""The scenario model: the schema of format 1, its readers, and the checked river that it resolves to."""

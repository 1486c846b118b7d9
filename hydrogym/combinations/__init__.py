"""Which of a plant's units serve each load with the least water (Nikolova-Poceva)."""

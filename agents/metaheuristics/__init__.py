"""Planners that search by simulating whole populations of schedules."""

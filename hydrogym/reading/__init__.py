"""The one reader of users' tables of times and values.

sources (files) → sheets (cells) → layout and publishers (a table) → times, numbers and units → series
"""

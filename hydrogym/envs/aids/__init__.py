"""The aids to learning: a guard for the rules, shaped rewards, and features of the price. None changes the score."""

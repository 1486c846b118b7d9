"""What planners and policies see in place of the true prices and inflows."""

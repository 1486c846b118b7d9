"""What several planners share: the remaining horizon, deadlines, memory checks, and the ranking of replays."""

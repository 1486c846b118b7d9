"""What several planners share: the remaining horizon, deadlines, memory checks, a plant's modes, and replays."""

"""Rivers and plain calculations that several tests share."""

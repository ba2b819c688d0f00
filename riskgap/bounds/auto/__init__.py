"""What `assess` picks: the procedure, its scheme and its sizes."""

"""Which samples a run draws, and on which workers it solves them."""

"""Check what a method found before it counts as a lower bound."""

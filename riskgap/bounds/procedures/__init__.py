"""The procedures: each turns the gap estimates of its samples into a bound."""

"""Methods that hand all scenarios to a solver as one model."""

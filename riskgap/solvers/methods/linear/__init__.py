"""Methods for losses that are linear in the decision."""

"""What the samples may have missed: the terms that widen a bound, and the warnings."""

"""The command's exit statuses."""

SUCCESS = 0
NO_CERTIFICATE = 1
MISTAKE = 2
# A shell reports a program that a signal ended as 128 plus the signal's number.
INTERRUPTED = 130
OUTPUT_CLOSED = 141

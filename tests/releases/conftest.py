import sys
from pathlib import Path

# A release's files are records, not tests, and its pickles name the modules of its user's code.
collect_ignore = ["v0_1_0", "v44ce152"]
sys.path.extend(str(Path(__file__).parent / folder) for folder in collect_ignore)

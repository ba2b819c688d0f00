import sys
from pathlib import Path

# The release's files are records, not tests, and its pickles name the module `user_code`.
collect_ignore = ["v0_1_0"]
sys.path.append(str(Path(__file__).parent / "v0_1_0"))

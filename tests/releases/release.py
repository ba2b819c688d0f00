"""What was recorded of release 0.1.0, which is commit 06efa8e."""

import json
from pathlib import Path

FOLDER = Path(__file__).parent / "v0_1_0"
RECORDED = json.loads((FOLDER / "recorded.json").read_text(encoding="utf-8"))

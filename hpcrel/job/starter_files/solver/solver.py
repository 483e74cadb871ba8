"""Stands in for your solver. Each call runs in a new folder, which holds inputs.json."""

import json
from pathlib import Path

x = json.loads(Path("inputs.json").read_text(encoding="utf-8"))
print(x["strength"] - x["load"])  # the last line is g

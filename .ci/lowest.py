"""Print a constraints file that pins each dependency at its lower bound in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = [each for group in project["optional-dependencies"].values() for each in group]
for requirement in project["dependencies"] + extras:
    if bound := re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement):
        sys.stdout.write(f"{bound[1]}=={bound[2]}\n")

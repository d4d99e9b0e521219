"""Print the coverage of each package, from the data that `pytest --cov` has left."""

import json
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

command = [sys.executable, "-m", "coverage", "json", "--quiet", "-o", "-"]
report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
packages = defaultdict(Counter)
for name, file in report["files"].items():
    folders = Path(name).relative_to("src/mrad").parent.parts
    counts = {key: value for key, value in file["summary"].items() if isinstance(value, int)}
    packages[folders[0] if folders else "mrad"].update(counts)

print(f"{'package':<12}{'statements':>12}{'covered':>9}{'branches':>10}{'covered':>9}")
for name, counts in [*sorted(packages.items()), ("total", report["totals"])]:
    statements = counts["num_statements"]
    branches = counts["num_branches"]
    run = counts["covered_lines"] / statements if statements else 1
    taken = counts["covered_branches"] / branches if branches else 1
    print(f"{name:<12}{statements:>12,}{run:>9.1%}{branches:>10,}{taken:>9.1%}")

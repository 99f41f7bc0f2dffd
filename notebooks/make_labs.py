"""Write each lab from its solution: `python notebooks/make_labs.py`, after editing a solution.

Code between the two marker comments becomes a gap to fill, and cells tagged "answer" become prompts.
"""

import json
import re
from pathlib import Path

FOLDER = Path(__file__).parent
_SOLUTION = re.compile(r"^( *)# solution(?: for (\w+))?\n.*?# end of solution", re.DOTALL | re.MULTILINE)


def _gap(match: re.Match[str]) -> str:
    indent, name = match.groups()
    return f"{indent}{f'{name} = None' if name else 'return None'}  # replace this with your code"


def lab_from(solution: Path) -> str:
    notebook = json.loads(solution.read_text(encoding="utf-8"))
    for cell in notebook["cells"]:
        answer = "answer" in cell["metadata"].get("tags", [])
        source = "*Your answer.*" if answer else _SOLUTION.sub(_gap, "".join(cell["source"]))
        cell["source"] = source.splitlines(keepends=True)
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    for path in sorted(FOLDER.glob("solutions/*.ipynb")):
        (FOLDER / path.name).write_text(lab_from(path), encoding="utf-8")

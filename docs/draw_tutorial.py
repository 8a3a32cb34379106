"""Run the tutorial's code, and copy the pictures that it saves to docs/images.

The code also prints the figures that the page quotes, so compare them after a change.
"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def main() -> None:
    """Run the page's Python blocks in an empty folder."""
    page = (DOCS / "tutorial.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code, "tutorial.md", "exec"), {})
        for picture in Path(folder).rglob("*.png"):
            shutil.copyfile(picture, DOCS / "images" / f"tutorial-{picture.name}")


if __name__ == "__main__":
    main()

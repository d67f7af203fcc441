"""Make the manual's pictures again, by running the code that the pages show. Usage: python docs/make_images.py"""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
WIDTH = 1800

for page in (
    DOCS.parent / "README.md",
    *(own for own in sorted(DOCS.glob("*.md")) if "](images/" in own.read_text("utf-8")),
):
    text, names = page.read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(code, names)
        for name in re.findall(r"images/([\w.]+)\)", text):
            with Image.open(name) as image:
                image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
                image.convert("RGB").save(DOCS / "images" / name, optimize=True)

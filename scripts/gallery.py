"""Runs the gallery's examples at full length, and keeps their pictures for docs/how-to/examples.md.

Usage: gallery.py [NAME ...], where NAME picks examples/NAME.py. Default: all.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 900  # pixels, at most


def keep(picture: Path) -> None:
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    small = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(ROOT / f"docs/images/gallery-{picture.name}", optimize=True)


def main(names: list[str]) -> None:
    for name in names or sorted(script.stem for script in ROOT.glob("examples/*.py")):
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, ROOT / f"examples/{name}.py"], cwd=folder, check=True)
            keep(Path(folder, f"results/{name}.png"))


if __name__ == "__main__":
    main(sys.argv[1:])

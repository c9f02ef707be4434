"""Take the README's picture from a report. It needs Chromium and the `test` extra.

The report is of S002R01 and S002R02 of PhysioNet's EEG Motor Movement/Imagery data (Schalk et al. 2004):

    gpu-cig fit open.edf closed.edf --block-length 960 --out eeg
"""

import argparse
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="what fit --out wrote")
    parser.add_argument("--out", default="docs/images/eeg.png")
    arguments = parser.parse_args()
    with sync_playwright() as driver:
        offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1100, "height": 900}, device_scale_factor=1.25)
        page.goto((arguments.folder / "report.html").absolute().as_uri())
        page.select_option("#view", "differing")
        page.locator("#explorer").screenshot(path=arguments.out)
    # A palette keeps the file small.
    Image.open(arguments.out).convert("RGB").quantize(256).save(arguments.out, optimize=True)


if __name__ == "__main__":
    main()

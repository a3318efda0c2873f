"""Build the sdist, build the wheel from it, and use that wheel as a new user would."""

import csv
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command):
            return subprocess.run(
                command, cwd=folder, check=True, text=True, stdout=subprocess.PIPE
            ).stdout

        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        (wheel,) = folder.glob("dist/*.whl")
        wanted = {f"mobiwave/configs/{path.name}" for path in ROOT.glob("configs/*.yaml")}
        own = (path for path in ROOT.glob("mobiwave/**/*") if "__pycache__" not in path.parts)
        wanted |= {path.relative_to(ROOT).as_posix() for path in own if path.is_file()}
        if lacking := wanted - set(zipfile.ZipFile(wheel).namelist()):
            sys.exit(f"the wheel lacks {sorted(lacking)}")
        run(sys.executable, "-m", "venv", "env")
        run("env/bin/pip", "install", "--quiet", wheel)
        record = run("env/bin/mobiwave", "simulate", "--heart-rate", "70").strip()
        table = run("env/bin/mobiwave", "ecg-waves", record, "-c", "ptbxl", "--table", "summary")
        (row,) = csv.DictReader(table.splitlines())
        if abs(float(row["heart_rate_bpm"]) - 70) > 1:
            sys.exit(f"the installed wheel finds {row['heart_rate_bpm']} beats a minute, not 70")
        print(f"{wheel.name} works")


if __name__ == "__main__":
    main()

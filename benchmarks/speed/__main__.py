import argparse
import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

# Each part's module and function. The last two need Linux.
PARTS = {
    "graphs": ("graphs", "report"),
    "files": ("files", "report"),
    "onsets": ("onsets", "report"),
    "live": ("daemons", "report_live"),
    "day": ("daemons", "report_day"),
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


parser = argparse.ArgumentParser(
    prog="python -m benchmarks.speed", description="Print the tables of docs/results.md."
)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
parser.add_argument("--quick", action="store_true", help="shorter, noisier runs")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no part is called {unknown.pop()}")

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it, before numpy loads
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
sys.modules["openvino_telemetry"] = None  # without it, OpenVINO reports nothing to its maker
libraries = ", ".join(f"{name} {version(name)}" for name in ("onnxruntime", "torch", "openvino", "numpy"))
print(f"{processor()}; Python {platform.python_version()}, {libraries}")
for part in arguments.parts or PARTS:
    module, function = PARTS[part]
    print(f"\n## {part}\n", flush=True)
    if module == "daemons" and sys.platform != "linux":
        print("Not run: it needs Linux.")
    else:
        getattr(importlib.import_module(f"benchmarks.speed.{module}"), function)(arguments.quick)

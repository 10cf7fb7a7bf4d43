"""``python -m reproduce`` prints our figures beside the papers', as Markdown."""

import argparse
import importlib
import pkgutil
import sys
import time

import reproduce
from reproduce.data import MissingDataError


def main() -> None:
    names = [found.name for found in pkgutil.iter_modules(reproduce.__path__) if found.name != "__main__"]
    modules = {name.replace("_", "-"): importlib.import_module(f"reproduce.{name}") for name in names}
    papers = {name: module for name, module in modules.items() if hasattr(module, "tables")}
    parser = argparse.ArgumentParser("python -m reproduce", description=__doc__)
    parser.add_argument("paper", nargs="?", choices=papers, help="by default, all of them")
    parser.add_argument("--quick", action="store_true", help="few replications, and so wide errors")
    options = parser.parse_args()
    for name in [options.paper] if options.paper else papers:
        began = time.perf_counter()
        try:
            for table in papers[name].tables(options.quick):
                print(table, end="\n\n", flush=True)
        except MissingDataError as reason:
            print(f"{name}: skipped its remaining tables, which need {reason}", file=sys.stderr)
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()

"""Make small faults in `loop/` with mutmut, one at a time, and count how many of them its quick tests notice.

python benchmarks/mutants.py [--workers N] [NAME...]

Mutmut passes over decorated functions and named constants, and the handshake has decisions in both. So it is given a
copy of the source in which decorators are plain calls, and functions have the values of their constants written out.
"""

import argparse
import ast
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
WORK = ROOT / ".mutants"
LEAST_SHARE = 0.9


class Expose(ast.NodeTransformer):
    """Rewrites a module so that it does the same, in a form that mutmut mutates throughout."""

    def __init__(self, module: str) -> None:
        self._globals = vars(importlib.import_module(module))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        value = self._globals.get(node.id)
        if node.id.isupper() and isinstance(node.ctx, ast.Load) and isinstance(value, int | float):
            return ast.Constant(value)
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        # Mutmut knows an attribute's docstring only by its triple quotes, which `ast.unparse` does not keep.
        is_docstring = isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)
        return ast.Pass() if is_docstring else self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> list[ast.stmt]:
        self.generic_visit(node)
        calls = [f"{node.name} = {ast.unparse(each)}({node.name})" for each in reversed(node.decorator_list)]
        node.decorator_list = []
        return [node, *ast.parse("\n".join(calls)).body]


def copy_project() -> None:
    """Lay out the package under `src`, which is where mutmut looks for it, with the tests beside it."""
    for source, target in (("service", "src"), ("tests/support",) * 2, ("tests/service/loop",) * 2):
        shutil.rmtree(WORK / target, ignore_errors=True)
        shutil.copytree(ROOT / source, WORK / target, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", WORK)
    for path in (WORK / "src/bumpless/loop").glob("[a-z]*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        path.write_text(ast.unparse(Expose(f"bumpless.loop.{path.stem}").visit(tree)), encoding="utf-8")


def mutmut(*arguments: str) -> None:
    # Pytest starts anew for each mutant, and these tests need none of its plug-ins.
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", "from mutmut.__main__ import cli; cli()", *arguments]
    subprocess.run(command, cwd=WORK, env=environment, check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="try only these mutants; no share is given then")
    parser.add_argument("--workers", default="1", help="how many mutants to try at a time")
    options = parser.parse_args()
    if not options.names:
        shutil.rmtree(WORK, ignore_errors=True)
    copy_project()
    mutmut("run", "--max-children", options.workers, *options.names)
    if options.names:
        return 0
    mutmut("export-cicd-stats")
    counts = json.loads((WORK / "mutants/mutmut-cicd-stats.json").read_text(encoding="utf-8"))
    share = counts["killed"] / counts["total"]
    print(f"Killed {counts['killed']} of {counts['total']} mutants: {share:.1%}. At least {LEAST_SHARE:.0%} must die.")
    print(f"To see the rest, run `mutmut results` and `mutmut show NAME` in {WORK.name}.")
    return 0 if share >= LEAST_SHARE else 1


if __name__ == "__main__":
    sys.exit(main())

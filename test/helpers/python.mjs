import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

/** A Python environment of its own for some packages, made on first use. Returns the folder of its programs. */
export function ensurePythonPackages(name, packages) {
  const environment = path.resolve(import.meta.dirname, "../../.venv/tools", name);
  const mark = path.join(environment, "ready");
  if (!fs.existsSync(mark) || fs.readFileSync(mark, "utf8") !== packages.join()) {
    execFileSync("python3", ["-m", "venv", "--clear", environment]);
    execFileSync(
      path.join(environment, "bin/python"),
      ["-m", "pip", "install", "--quiet", "--no-compile", ...packages],
      {
        stdio: "pipe",
      },
    );
    fs.writeFileSync(mark, packages.join());
  }
  return path.join(environment, "bin");
}

/** An interpreter that has NumPy and the packages for tables. */
export const dataPython = () =>
  path.join(ensurePythonPackages("data", ["numpy", "pandas", "polars", "pyarrow"]), "python");

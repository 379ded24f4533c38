import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

/** An environment with some of conda-forge's packages, made on first use. Returns its folder. */
export function ensureCondaPackages(name, packages, ...flags) {
  const environment = path.resolve(import.meta.dirname, "../../.venv/tools", name);
  const mark = path.join(environment, "ready");
  if (!fs.existsSync(mark) || fs.readFileSync(mark, "utf8") !== packages.join()) {
    fs.rmSync(environment, { recursive: true, force: true });
    const args = ["create", "--yes", "--quiet", "--prefix", environment, "--channel", "conda-forge"];
    execFileSync("micromamba", [...args, ...flags, ...packages], { stdio: "pipe" });
    fs.writeFileSync(mark, packages.join());
  }
  return environment;
}

import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { startScript } from "../helpers/processes";

const SCRIPT = `import { bashApp } from "tslab-flow";
console.log(await bashApp(() => "echo ran", { cache: true })().then(({ stdout }) => stdout, (error) => error.message));`;

const printedWith = async (folder, PATH) =>
  (await startScript(SCRIPT, { folder, env: { PATH } }).ended).stdout;

test("a bash that cannot be handed its command fails the task, and nothing is cached", async () => {
  const folder = project({ "bin/bash": '#!/bin/sh\nexec /bin/bash "$@" 3<&-\n' });
  fs.chmodSync(path.join(folder, "bin/bash"), 0o755);
  expect(await printedWith(folder, `${folder}/bin:${process.env.PATH}`)).toContain(
    "was not handed the command",
  );
  expect(await printedWith(folder, process.env.PATH)).toBe("ran\n\n");
});

test("with no bash, the error says to install it", async () => {
  const folder = project();
  expect(await printedWith(folder, folder)).toContain("needs bash, and there is none on PATH");
});

import fs from "node:fs";
import { expect, test } from "vitest";
import { CellFiles } from "../../../dist/notebook/outdated/cell-files.js";
import { tempFolder } from "../../helpers/folders";

test("a change to the last of very many files is found", () => {
  const [files, folder] = [new CellFiles("/project/.tslab-flow"), tempFolder()];
  files.noteReadings(
    Array.from({ length: 25_000 }, (_, at) => ({
      path: `${folder}/${at}`,
      look: "presence",
      found: "missing",
    })),
  );
  expect(files.change()).toBeUndefined();
  fs.writeFileSync(`${folder}/24999`, "");
  expect(files.change()).toContain("24999");
});

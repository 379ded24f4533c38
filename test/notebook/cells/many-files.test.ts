import { expect, test, vi } from "vitest";
import { CellFiles } from "../../../dist/notebook/cached/cell-files";

test("a cell with more files than are followed gets one warning", () => {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  const files = new CellFiles("/project/.tslab-flow");
  const read = (from, length) =>
    files.noteReadings(
      Array.from({ length }, (_, at) => ({ path: `/project/${from + at}`, look: "presence", found: "file" })),
    );
  read(0, 20_000);
  const early = write.mock.calls.length;
  read(20_000, 5);
  const texts = write.mock.calls.map(([text]) => text);
  write.mockRestore();
  expect([early, texts]).toEqual([0, [expect.stringContaining("reads more than 20,000 files")]]);
});

import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test, vi } from "vitest";
import { HttpStager } from "../../dist/io/remote/http.js";
import { stageIn } from "../../dist/io/remote/transfer.js";
import { rejection } from "../helpers/flow";
import { tempFolder } from "../helpers/folders";
import { serveHttp } from "../helpers/servers";

afterEach(() => vi.restoreAllMocks());

function download(url, folder) {
  return stageIn(
    { url, path: path.join(folder, "x"), stager: new HttpStager({ retries: 0 }) },
    { signal: new AbortController().signal, progress() {} },
  );
}

test("a download that is cut before a slow disk has opened its file leaves none", async () => {
  const url = await serveHttp((_, response) =>
    response.writeHead(200, { "content-length": 10 }).write("half", () => response.destroy()),
  );
  const [folder, { open }] = [tempFolder(), fs];
  let isOpen = false;
  vi.spyOn(fs, "open").mockImplementationOnce(async (file, flags, mode, done) => {
    await sleep(200);
    open(file, flags, mode, (...result) => ((isOpen = true), done(...result)));
  });
  expect((await rejection(download(url, folder))).message).toMatch(/cut off after \d of 10 bytes/);
  await expect.poll(() => isOpen).toBe(true);
  expect(fs.readdirSync(folder)).toEqual([]);
});

test("a file that cannot be opened is not blamed on the server", async () => {
  const url = await serveHttp((_, response) =>
    response.writeHead(200, { "content-length": 10 }).write("half"),
  );
  const full = Object.assign(new Error("ENOSPC: no space left on device, open"), { syscall: "open" });
  vi.spyOn(fs, "open").mockImplementationOnce((file, flags, mode, done) => setImmediate(done, full));
  expect((await rejection(download(url, tempFolder()))).message).toMatch(
    /no space left on device.*\nCheck that the disk has room/,
  );
});

import fs from "node:fs";
import path from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { rejection } from "../helpers/flow";
import { tempFolder } from "../helpers/folders";

afterEach(() => vi.useRealTimers());

test("a kernel that never answers is ended", async () => {
  const folder = tempFolder();
  const silent = `require("fs").writeFileSync("pid", String(process.pid)); setTimeout(() => {}, 120_000)`;
  const failure = rejection(KernelClient.start([process.execPath, "-e", silent], folder));
  const pid = () => Number(fs.readFileSync(path.join(folder, "pid"), "utf8"));
  await expect.poll(pid).toBeGreaterThan(0);
  vi.setSystemTime(Date.now() + 300_000);
  expect((await failure).message).toMatch(/did not answer in 5 minutes.*listen on 127\.0\.0\.1/);
  expect(() => process.kill(pid(), 0)).toThrow("ESRCH");
});

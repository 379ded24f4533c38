import fs from "node:fs";
import { providers } from "tslab-flow";
import { expect, test, vi } from "vitest";
import { Fleet } from "../../dist/cluster/fleet.js";
import { localChannel } from "../../dist/providers/common/channel.js";
import { ROOT, tempFolder } from "../support/folders";
import { isAlive, runScript } from "../support/processes";

function fleetOf(provider, folder = tempFolder()) {
  const listener = { script: async () => "", gone: vi.fn(), hopeless: vi.fn(), changed: vi.fn() };
  const options = { workingDir: () => folder, flowDir: folder, startTimeout: 60_000 };
  return { fleet: new Fleet(provider, options, listener), listener };
}

test("a kept block outlives its kernel, and the next one watches and releases it", async () => {
  const folder = tempFolder();
  const { stdout } = await runScript(`import { providers } from "tslab-flow";
    import { Fleet } from "${ROOT}/dist/cluster/fleet.js";
    const fleet = new Fleet(providers.local(), { workingDir: () => "${folder}", isKept: true }, {
      script: async () => "exec sleep 100",
      changed: () => console.log(JSON.stringify(fleet.kept())),
    });
    fleet.add();`);
  const kept = JSON.parse(stdout);
  const { fleet, listener } = fleetOf(providers.local(), folder);
  fleet.adopt(kept);
  await fleet.poll();
  expect(fleet.describe()).toEqual([{ id: kept[0].id, state: "starting" }]);
  expect(fleet.named(kept[0].name).channel).toBe(localChannel);
  expect(fleet.kept()).toMatchObject(kept);
  await fleet.releaseAll();
  expect([fleet.kept(), fs.readdirSync(`${folder}/blocks`)]).toEqual([[], []]);
  expect(listener.changed).toHaveBeenCalledOnce();
  await expect.poll(() => isAlive(kept[0].id)).toBe(false);
});

import fs from "node:fs";
import { providers } from "tslab-flow";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Fleet } from "../../../dist/cluster/blocks/fleet.js";
import { localChannel } from "../../../dist/cluster/providers/common/channel.js";
import { useFlow } from "../../helpers/flow";
import { ROOT, tempFolder } from "../../helpers/folders";
import { isAlive, runScript } from "../../helpers/processes";

function fleetOf(provider, folder = tempFolder()) {
  const listener = { script: async () => "", gone: vi.fn(), hopeless: vi.fn(), changed: vi.fn() };
  const options = { workingDir: () => folder, flowDir: folder, startTimeout: 60_000 };
  return { fleet: new Fleet(provider, options, listener), listener };
}

test("a kept block outlives its kernel, and the next one watches and releases it", async () => {
  const folder = tempFolder();
  const { stdout } = await runScript(`import { providers } from "tslab-flow";
    import { Fleet } from "${ROOT}/dist/cluster/blocks/fleet.js";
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

describe("a site", () => {
  const flow = useFlow();
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  /** A fleet at a site that has room for so many jobs. It takes a second to accept one, and refuses at once. */
  function fleetAt(room, refusal = new Error("no, says the site's own filter")) {
    const site = { room, jobs: new Set(), offers: 0, state: "pending" };
    const provider = {
      name: `site${room}`,
      async submit({ name }) {
        site.offers++;
        if (site.jobs.size >= site.room) throw refusal;
        site.jobs.add(name);
        return new Promise((resolve) => setTimeout(resolve, 1000, name));
      },
      async status(ids) {
        if (!site.state) throw new Error("the server is down");
        return Object.fromEntries(ids.map((id) => [id, { state: site.state }]));
      },
      cancel: async (id) => void site.jobs.delete(id),
    };
    const { fleet, listener } = fleetOf(provider);
    const pass = async (seconds) => {
      for (let second = 0; second < seconds; second++)
        await fleet.poll().then(() => vi.advanceTimersByTimeAsync(1000));
    };
    return { site, fleet, listener, pass };
  }

  test("that has accepted one block makes the others wait, whatever words it refuses them in", async () => {
    const { site, fleet, listener, pass } = fleetAt(1);
    for (let count = 0; count < 10; count++) fleet.add();
    await pass(600);
    expect(fleet.describe().map(({ state, reason }) => `${state} ${reason}`)).toEqual([
      "pending undefined",
      ...Array(9).fill("pending no, says the site's own filter"),
    ]);
    expect(listener.gone).not.toHaveBeenCalled();
    expect(site.offers).toBeLessThan(30);
    site.room = 10;
    await pass(80);
    expect([site.jobs.size, fleet.describe().filter(({ reason }) => reason)]).toEqual([10, []]);
  });

  test("whose limit is filled by the user's other jobs makes a block wait, with a warning", async () => {
    const { site, fleet, listener, pass } = fleetAt(
      0,
      Object.assign(new Error("too many"), { isAtLimit: true }),
    );
    fleet.add();
    await pass(600);
    expect(flow.warnings).toEqual([expect.stringContaining("waits until it is accepted: too many")]);
    site.room = 1;
    await pass(61);
    expect([site.jobs.size, listener.gone.mock.calls]).toEqual([1, []]);
  });

  test("that refuses every block for another reason fails them", async () => {
    const { fleet, listener, pass } = fleetAt(0);
    for (let count = 0; count < 3; count++) fleet.add();
    await pass(1);
    expect(listener.hopeless.mock.calls).toMatchObject([
      [{ message: expect.stringContaining("own filter") }],
    ]);
  });

  test("that cannot be asked does not cost a waiting block its place", async () => {
    const { site, fleet, listener, pass } = fleetAt(1);
    fleet.add();
    await pass(10);
    site.state = undefined;
    await pass(600);
    expect(fleet.describe()).toMatchObject([{ state: "unknown", reason: "the server is down" }]);
    expect(listener.gone).not.toHaveBeenCalled();
  });
});

import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { project, tempFolder, writeFiles } from "../helpers/folders";
import { canMount, lacks, run, unmet } from "../helpers/processes";

const ZONES = "/usr/share/zoneinfo";

/** The start of a command that runs the rest on a machine which is set to a zone. */
function machineIn(zone) {
  const layer = tempFolder();
  const script = [
    `mount -t tmpfs none ${layer}`,
    `{ cp -R /etc/. ${layer} 2> /dev/null || true; }`,
    `ln -sf ${ZONES}/${zone} ${layer}/localtime`,
    `mount --bind ${layer} /etc`,
    'exec env -u TZ "$@"',
  ];
  return ["unshare", "-rm", "sh", "-c", script.join(" && "), "sh"];
}

async function said(zone, folder, body, ...prefix) {
  const source = `import { app, bashApp, cluster, configure, providers, shutdown } from "tslab-flow";\n${body}`;
  const [program, ...args] = [...machineIn(zone), ...prefix, process.execPath, "script.mjs"];
  const { stdout, stderr } = await run(program, args, { cwd: writeFiles(folder, { "script.mjs": source }) });
  return stdout.trim() + stderr;
}

const hasZones = !unmet(fs.existsSync(`${ZONES}/Asia/Tokyo`), "Install tzdata.");

describe.skipIf(!hasZones || !canMount()).concurrent("the machine's time zone", () => {
  test("counts for a hit of a task that can see it", async () => {
    const folder = project();
    const calls = (more = "") => `configure({ cache: true, ${more} });
      const all = [app(() => new Date(0).getHours())(), app((date) => String(date).slice(16, 18))(new Date(0)), bashApp(() => "date -d @0 +%H")(), app(() => 1)()];
      for (const future of all) console.log(Number(await future.then((value) => value.stdout ?? value)), future.origin);`;
    expect(await said("Asia/Tokyo", folder, calls())).toBe("9 ran\n9 ran\n9 ran\n1 ran");
    expect(await said("Asia/Tokyo", folder, calls())).toBe("9 cache\n9 cache\n9 cache\n1 cache");
    expect(await said("Europe/Berlin", folder, calls())).toBe("1 ran\n1 ran\n1 ran\n1 cache");
    expect(await said("Asia/Tokyo", folder, calls('ignoreEnv: ["TZ"]'))).toBe(
      "1 cache\n1 cache\n1 cache\n1 cache",
    );
  });

  test.skipIf(lacks("redis-server")).for([
    ["the machine", "Asia/Tokyo", []],
    ["TZ", "Europe/Berlin", ["env", "TZ=Asia/Tokyo"]],
  ])("of a node gives way to the kernel's, from %s", async ([, zone, prefix]) => {
    const quoted = machineIn("America/New_York").map((word) => `'${word}'`);
    const body = `const launcher = (command) => ${JSON.stringify(quoted.join(" "))} + " " + command;
      configure({ executors: { far: cluster({ provider: providers.local({ launcher }), workersPerNode: 1 }) } });
      console.log(await app(() => new Date(0).getHours())(), Number((await bashApp(() => "date -d @0 +%H")()).stdout));
      await shutdown();`;
    expect(await said(zone, project(), body, ...prefix)).toBe("9 9");
  });
});

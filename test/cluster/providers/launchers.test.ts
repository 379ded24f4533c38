import { launchers } from "tslab-flow";
import { expect, test } from "vitest";
import { tempFolder, writeFiles } from "../../helpers/folders";
import { run } from "../../helpers/processes";
import { programs } from "./stand-ins/yard";

const container = (engine) => launchers.container({ engine, image: "node:22", volumes: ["/my data"] });

/** These are the launchers whose programs are not at hand, so each is a script that prints its arguments. */
test.each([
  ["aprun", launchers.aprun({ options: ["-d", "64"] }), "-n|2|-N|1|-cc|none|-d|64|pilot"],
  [
    "jsrun",
    launchers.jsrun(),
    "--nrs|2|--rs_per_host|1|--tasks_per_rs|1|--cpu_per_rs|ALL_CPUS|--bind|none|pilot",
  ],
  [
    "docker",
    container("docker"),
    "run|--rm|--interactive|--network=host|--volume=/my data:/my data|node:22|/bin/sh|-s",
  ],
  ["apptainer", container("apptainer"), "exec|--bind=/my data:/my data|node:22|/bin/sh|-s"],
  ["shifter", container("shifter"), "--image=node:22|--volume=/my data:/my data|--|/bin/sh|-s"],
])("%s gets its arguments", async (program, launcher, expected) => {
  const bin = programs({ [program]: '#!/bin/sh\nIFS="|"; echo "$*"\n' });
  const script = `${writeFiles(tempFolder(), { "pilot.sh": "" })}/pilot.sh`;
  const { stdout } = await run("/bin/sh", ["-c", launcher("pilot", { nodes: 2, script })], {
    env: { PATH: bin },
  });
  expect(stdout.trim()).toBe(expected);
});

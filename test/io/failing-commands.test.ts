import { expect, test } from "vitest";
import { runShell } from "../../dist/io/shell/run.js";

const runScript = (script) =>
  runShell("script", script, { cwd: "/", isInCallersFolder: false, env: process.env }, []);

test.each([
  ["nosuch a\necho went on", 127, "`nosuch a`, on line 1, failed."],
  ["echo a; false; echo went on", 1, "`false` failed."],
  ["grep zzz /dev/null | sort", 1, "`grep zzz /dev/null` failed, as part 1 of 2 in its pipeline."],
  ["echo 'a|b' | grep c", 1, "`grep c` failed, as part 2 of 2 in its pipeline."],
  ["true; ls /nope | sort", 2, "A command failed, as part 1 of 2 in its pipeline."],
  ["list() { ls /nope; echo went on; }\n\nlist", 2, "`ls /nope`, on line 1, failed."],
])("%j stops at its first failure, and says which it was", async (script, exitCode, said) => {
  await expect(runScript(script)).rejects.toMatchObject({
    exitCode,
    message: expect.stringContaining(`\n${said}`),
  });
});

test.each(["set +e; false; echo on", "false || true; echo on", "if false; then :; fi; echo on"])(
  "%j goes on",
  async (script) => {
    expect((await runScript(script)).stdout).toBe("on\n");
  },
);

import { execFileSync } from "node:child_process";
import fs from "node:fs";
import fc from "fast-check";
import { bashApp, ConfigError, configure, sh, ShellError } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, rejection, useFlow } from "../helpers/flow";

const bash = (command) => execFileSync("bash", ["-c", String(command)], { encoding: "utf8" });

describe("sh", () => {
  test("keeps any text one word, wherever it stands", () => {
    const tricky = fc.constantFrom(
      "'",
      '"',
      "\\",
      "$(echo x)",
      "`echo x`",
      "$HOME",
      " ",
      "\n",
      "*",
      ";",
      "#",
      "é",
      "!",
      "a",
    );
    fc.assert(
      fc.property(fc.string({ unit: tricky }), (text) => {
        const command = sh`printf '[%s]' ${text} "<${text}>" '<${text}>' "$(printf '%s.' ${text})" ${[text, text]} ${sh`x${text}`}`;
        expect(bash(command)).toBe(`[${text}][<${text}>][<${text}>][${text}.][${text}][${text}][x${text}]`);
      }),
      { numRuns: 60 },
    );
  });

  test("leaves backslashes to the shell", () => {
    expect(bash(sh`printf '%s\n' a.b axb | grep 'a\.b'; x=1; echo \${x} $((${2} + 1))`)).toBe("a.b\n1 3\n");
  });

  test("quotes again after a here-document and a comment", () => {
    expect(
      bash(sh`cat <<END # it's here
don't
END
echo ${"$(a b)"}`),
    ).toBe("don't\n$(a b)\n");
  });

  test.each([
    [
      "a here-document",
      () => sh`cat <<END
${"$(x)"}
END`,
    ],
    ["a comment", () => sh`true # ${"\nx"}`],
    ["backquotes", () => sh`echo \`echo ${"x"}\``],
    ["arithmetic", () => sh`echo $((${"a[$(x)]"}))`],
    ["undefined", () => sh`rm -r ${undefined}`],
    ["{ a: 1 }", () => sh`echo ${{ a: 1 }}`],
    ["no parentheses", () => sh("ls")],
  ])("refuses what it cannot keep text: %s", (what, build) => {
    expect(build).toThrow(what);
  });
});

describe.each(Object.keys(EXECUTORS))("a shell app under %s", (name) => {
  const context = useFlow(EXECUTORS[name]);
  const run = bashApp((command) => command);

  test("gives its exit code and streams", async () => {
    expect(await run("echo out; echo err > /dev/stderr; cat")).toEqual({
      exitCode: 0,
      stdout: "out\n",
      stderr: "err\n",
    });
  });

  test("fails with the exit code and the end of stderr, inside a pipeline too", async () => {
    const error = await rejection(run("(seq 1 9999 >&2; exit 3) | cat"));
    expect(error).toBeInstanceOf(ShellError);
    expect(error).toMatchObject({
      exitCode: 3,
      stderr: expect.stringMatching(/9999\n$/),
      message: expect.stringMatching(/exit code 3[^]*9999$/),
    });
    expect(error.stderr.length).toBeLessThanOrEqual(4000);
    expect((await rejection(run("kill -TERM $BASHPID"))).exitCode).toBe(143);
  });

  test("says when its function returns no command", async () => {
    for (const nothing of [undefined, "", 5])
      expect((await rejection(run(nothing))).message).toMatch(/which is no command/);
  });

  test("keeps the last MiB of a stream, and all of it in a file", async () => {
    const { stdout } = await run.with({ stdout: context.at("logs/all") })(
      "head -c 3000000 /dev/zero; echo end",
    );
    expect([stdout.length, stdout.endsWith("end\n"), fs.statSync(context.at("logs/all")).size]).toEqual([
      2 ** 20,
      true,
      3_000_004,
    ]);
  });

  test("appends, and names files itself", async () => {
    const logged = run.with({ stdout: { path: context.at("log"), append: true }, stderr: "auto" });
    const files = [];
    for (const n of [1, 2]) files.push(await Promise.all(logged(`echo ${n}; echo e${n} >&2`).outputs));
    expect(files.flat().map(({ path }) => fs.readFileSync(path, "utf8"))).toEqual([
      "1\n2\n",
      "e1\n",
      "1\n2\n",
      "e2\n",
    ]);
  });

  test("takes its folder and environment from the nearest setting", async () => {
    configure({ env: { A: "configured", B: "configured" }, cwd: "/" });
    const { stdout } = await run.with({ cwd: context.folder, env: { B: "own", HOME: undefined } })(
      'echo "$PWD $A $B ${HOME-unset}"',
    );
    expect(stdout).toBe(`${context.folder} configured own unset\n`);
    expect(await rejection(run.with({ cwd: context.at("nowhere") })("true"))).toBeInstanceOf(ConfigError);
  });

  test("may be longer than an argument can be", async () => {
    expect((await run(`: ${"x".repeat(500_000)}; echo long`)).stdout).toBe("long\n");
  });
});

import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { app, configure, file, output, staging, StagingError, threads } from "tslab-flow";
import { beforeEach, expect, test, vi } from "vitest";
import { rejection, useFlow } from "../../helpers/flow";
import { tempFolder, writeFiles } from "../../helpers/folders";
import { ensurePythonPackages } from "../../helpers/python";
import { programs, serveJson, useClient } from "./stand-ins/yard";

const [NEAR, FAR] = [randomUUID(), randomUUID()];
/** The folder of each collection. */
const roots = {};
const tasks = new Map();
/** Fields that every transfer has in place of succeeding. */
let stuck;
let refusals = 0;

/** Globus Auth and Transfer, for the real command. */
const url = await serveJson((call, body, { searchParams }) => {
  const [, id] = /\/([\da-f-]{36})/.exec(call) ?? [];
  if (call.endsWith("/oauth2/token")) {
    const scope = "urn:globus:auth:scope:transfer.api.globus.org:all";
    return [
      200,
      {
        access_token: "dummy",
        token_type: "Bearer",
        expires_in: 3600,
        scope,
        resource_server: "transfer.api.globus.org",
        other_tokens: [],
      },
    ];
  }
  if (call.endsWith("/submission_id")) return [200, { value: randomUUID() }];
  if (call.endsWith("/stat")) {
    const stats = fs.statSync(path.join(roots[id], searchParams.get("path")), { throwIfNoEntry: false });
    if (!stats) return [404, { code: "NotFound", message: "Path not found", request_id: "1" }];
    const modified = `${stats.mtime.toISOString().slice(0, 19).replace("T", " ")}+00:00`;
    return [
      200,
      {
        DATA_TYPE: "file",
        type: stats.isDirectory() ? "dir" : "file",
        size: stats.size,
        last_modified: modified,
      },
    ];
  }
  if (call.endsWith("/transfer") && refusals-- > 0)
    return [409, { code: "Conflict.TooManyPendingJobs", message: "Too many pending jobs", request_id: "1" }];
  if (call.endsWith("/transfer")) {
    const [{ source_path, destination_path, recursive }] = body.DATA;
    const [from, to] = [
      path.join(roots[body.source_endpoint], source_path),
      path.join(roots[body.destination_endpoint], destination_path),
    ];
    if (!stuck || stuck.looksLeft) fs.cpSync(from, to, { recursive });
    const task = {
      task_id: randomUUID(),
      status: "SUCCEEDED",
      bytes_transferred: 0,
      subtasks_succeeded: 0,
      type: "TRANSFER",
      completion_time: null,
      ...stuck,
    };
    tasks.set(task.task_id, task);
    return [202, { code: "Accepted", message: "Accepted", task_id: task.task_id }];
  }
  if (call.endsWith("/cancel"))
    return ((tasks.get(id).isCancelled = true), [200, { code: "Canceled", message: "Cancelled" }]);
  if (tasks.has(id) && tasks.get(id).looksLeft-- === 0) tasks.get(id).status = "SUCCEEDED";
  return tasks.has(id) ? [200, tasks.get(id)] : [404, { code: "ClientError.NotFound", message: call }];
});

useClient(ensurePythonPackages("globus", ["globus-cli"]), {
  GLOBUS_SDK_SERVICE_URL_AUTH: url,
  GLOBUS_SDK_SERVICE_URL_TRANSFER: url,
  GLOBUS_CLI_CLIENT_ID: randomUUID(),
  GLOBUS_CLI_CLIENT_SECRET: "dummy",
});
const flow = useFlow();

function use(options) {
  const stager = staging.globus({
    endpoint: NEAR,
    paths: { "/": "/elsewhere", [flow.folder]: "/shared" },
    retries: 0,
    pollInterval: 10,
    ...options,
  });
  configure({ executors: { main: threads({ workers: 1, staging: [stager] }) } });
}

beforeEach(() => {
  Object.assign(roots, {
    [NEAR]: tempFolder(),
    [FAR]: writeFiles(tempFolder(), { "it's $(here).txt": "words", "set/a": "1" }),
  });
  fs.symlinkSync(flow.folder, path.join(roots[NEAR], "shared"));
  tasks.clear();
  stuck = undefined;
  use();
});

const far = (name) => `globus://${FAR}/${encodeURIComponent(name)}`;
const WORDS = "it's $(here).txt";
const read = app((from) => fs.readFileSync(from.path, "utf8"));
const failureOf = async (url) => {
  const error = await rejection(read(file(url)));
  expect(error).toBeInstanceOf(StagingError);
  return error.message;
};

test.each(["kernel", "worker"])("files go in and out, moved by the %s", async (where) => {
  use({ where });
  const shout = app((from, to) =>
    fs.writeFileSync(to.path, fs.readFileSync(from.path, "utf8").toUpperCase()),
  );
  await shout(file(far(WORDS)), output(far("loud.txt")));
  expect(fs.readFileSync(path.join(roots[FAR], "loud.txt"), "utf8")).toBe("WORDS");
});

test("a folder is fetched whole", async () => {
  expect(await app((from) => fs.readdirSync(from.path))(file(far("set")))).toEqual(["a"]);
});

test("a file is fetched again only when it has changed", async () => {
  const source = path.join(roots[FAR], WORDS);
  fs.utimesSync(source, 1e9, 1e9);
  expect([await read(file(far(WORDS))), await read(file(far(WORDS))), tasks.size]).toEqual([
    "words",
    "words",
    1,
  ]);
  fs.writeFileSync(source, "other");
  expect(await read(file(far(WORDS)))).toBe("other");
});

test("a user who is not logged in is told to log in", async () => {
  for (const name of ["GLOBUS_CLI_CLIENT_ID", "GLOBUS_CLI_CLIENT_SECRET"]) vi.stubEnv(name, undefined);
  use({ retries: 3 });
  expect(await failureOf(far(WORDS))).toMatch(/\.txt: you are not logged in to Globus. Run `globus login`/);
});

test("a missing file, a bad URL and a missing command each say so", async () => {
  expect(await failureOf(far("absent"))).toContain("no such file");
  expect(await failureOf("globus://my-laptop/a")).toContain("the collection's UUID");
  vi.stubEnv("PATH", programs({}));
  expect(await failureOf(far(WORDS))).toContain("globus command was not found");
});

test("a wrong mapping of paths is named as the cause", async () => {
  use({ paths: { "/no/such/folder": "/" } });
  expect(await failureOf(far(WORDS))).toContain("under none of the `paths`");
  use({ paths: { [flow.folder]: "/wrong" } });
  expect(await failureOf(far(WORDS))).toContain("Correct `endpoint` or `paths`");
});

test("a transfer that waits in Globus's queue has not stalled", async () => {
  stuck = { status: "ACTIVE", nice_status: "Queued", looksLeft: 2 };
  use({ timeout: 1 });
  expect(await read(file(far(WORDS)))).toBe("words");
});

test.each([
  [{ status: "ACTIVE", nice_status: "PERMISSION_DENIED" }, "failed: PERMISSION_DENIED"],
  [{ status: "ACTIVE", nice_status: "GC_NOT_CONNECTED" }, "makes no progress (GC_NOT_CONNECTED)"],
  [{ status: "INACTIVE" }, "has expired"],
])("a transfer that is stuck as %j is cancelled", async (fields, message) => {
  stuck = fields;
  use({ timeout: 1 });
  expect(await failureOf(far(WORDS))).toContain(message);
  expect([...tasks.values()]).toMatchObject([{ isCancelled: true }]);
});

test("a transfer waits while the user has too many", async () => {
  refusals = 1;
  expect(await read(file(far(WORDS)))).toBe("words");
});

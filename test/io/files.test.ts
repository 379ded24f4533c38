import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import {
  app,
  bashApp,
  configure,
  events,
  explain,
  file,
  gather,
  MissingOutputs,
  output,
  sh,
  staging,
  StagingError,
  threads,
} from "tslab-flow";
import { beforeAll, describe, expect, test } from "vitest";
import { EXECUTORS, rejection, useFlow } from "../helpers/flow";
import { project, tempFolder, writeFiles } from "../helpers/folders";
import { lacks, runScript } from "../helpers/processes";
import { serveFtp, serveHttp } from "../helpers/servers";

const read = app((data) => fs.readFileSync(data.path, "utf8"));
const write = app((text, to) => fs.writeFileSync(to.path, text));
const filesUnder = (folder) =>
  fs.readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());

describe.each(Object.keys(EXECUTORS))("local files under %s", (name) => {
  const context = useFlow(EXECUTORS[name]);

  test("a task that takes an output waits for it, and outputs keep the order that they are written in", async () => {
    const writeAll = app((nested, last) =>
      [...nested.files, last].forEach((to) => fs.writeFileSync(to.path, to.name)),
    );
    const { outputs } = writeAll(
      { files: [output(context.at("a")), output(context.at("deep/b"))] },
      output(pathToFileURL(context.at("c"))),
    );
    expect(await read.map(outputs)).toEqual(["a", "b", "c"]);
  });

  test("folders are inputs and outputs too", async () => {
    const made = bashApp((to) => sh`mkdir ${to} && touch ${to}/x`)(output(context.at("folder")));
    expect(await app((folder) => fs.readdirSync(folder.path))(made.outputs[0])).toEqual(["x"]);
  });

  test("an output that is not written is MissingOutputs", async () => {
    const idle = app(() => {})(output(context.at("never")));
    expect(await rejection(idle)).toMatchObject({
      constructor: MissingOutputs,
      paths: [context.at("never")],
    });
    expect((await rejection(read(idle.outputs[0]))).code).toBe("DependencyError");
  });

  test("a missing input is named before the app runs", async () => {
    const error = await rejection(
      app((_, to) => fs.writeFileSync(to, ""))([file(context.at("absent.csv"))], context.at("ran")),
    );
    expect([error.code, error.message.includes("absent.csv"), fs.existsSync(context.at("ran"))]).toEqual([
      "StagingError",
      true,
      false,
    ]);
  });
});

describe.each(["kernel", "worker"])("remote files, moved by the %s", (where) => {
  const context = useFlow(() =>
    threads({
      workers: 2,
      staging: [staging.http({ where, retries: 2, timeout: 1000 }), staging.ftp({ where })],
    }),
  );

  test("two URLs that end in one name do not collide", async () => {
    const url = await serveHttp((request, response) => {
      if (request.url === "/moved") response.writeHead(302, { location: "/c/data.txt" });
      response.end(request.url);
    });
    const urls = ["/a/data.txt", "/b/data.txt", "/a/data.txt?v=2", "/..%2F..%2Fx"];
    expect(await read.map([...urls, "/moved"].map((end) => file(url + end)))).toEqual([
      ...urls,
      "/c/data.txt",
    ]);
  });

  test("a download reports progress, and is tried again after an error, a cut and a stall", async () => {
    const answers = [
      (r) => r.writeHead(503).end(),
      (r) => r.writeHead(200, { "content-length": 10 }).write("half", () => r.destroy()),
      (r) => r.end("0123456789"),
    ];
    answers.push(() => {}, answers[2]);
    const url = await serveHttp((_, response) => answers.shift()(response));
    const seen = [];
    const unsubscribe = events.subscribe(({ progress }) => seen.push(progress));
    expect([await read(file(`${url}/x`)), await read(file(`${url}/y`))]).toEqual([
      "0123456789",
      "0123456789",
    ]);
    unsubscribe();
    expect(seen).toContainEqual({ done: 10, total: 10 });
  });

  test("a download that is always cut short leaves no file", async () => {
    const url = await serveHttp((_, response) =>
      response.writeHead(200, { "content-length": 10 }).write("half", () => response.destroy()),
    );
    const error = await rejection(read(file(`${url}/x`)));
    expect(error).toMatchObject({
      constructor: StagingError,
      message: expect.stringMatching(/in 3 tries: it was cut off after \d of 10 bytes/),
    });
    expect(filesUnder(context.at(".flow/staged")).map(({ name }) => name)).toEqual([".gitignore"]);
  });

  test("a refusal is not tried again", async () => {
    let requests = 0;
    const url = await serveHttp((_, response) => (requests++, response.writeHead(404).end()));
    expect([(await rejection(read(file(`${url}/x`)))).message, requests]).toEqual([
      expect.stringContaining("404"),
      1,
    ]);
  });

  test("an output is put on the server", async () => {
    let stored = "";
    const url = await serveHttp((request, response) =>
      request.on("data", (chunk) => (stored += chunk)).on("end", () => response.end(stored)),
    );
    expect([await read(write("sent", output(`${url}/out`)).outputs[0]), stored]).toEqual(["sent", "sent"]);
  });

  test("a cached app's input is revalidated, and fetched only if it has changed", async () => {
    let body = "one";
    const statuses = [];
    const url = await serveHttp((request, response) => {
      statuses.push(request.headers["if-none-match"] === `"${body}"` ? 304 : 200);
      response.writeHead(statuses.at(-1), { etag: `"${body}"` }).end(body);
    });
    const reasons = [];
    for (body of ["one", "one", "two"]) {
      const future = read.with({ cache: true })(file(`${url}/x`));
      expect(await future).toBe(body);
      reasons.push((await explain(future)).reason);
    }
    expect([reasons, statuses]).toEqual([
      ["new", "hit", "file"],
      [200, 304, 200],
    ]);
  });

  describe("over FTP", () => {
    let [folder, host] = [];
    beforeAll(async () => {
      folder = writeFiles(tempFolder(), { "dir/a b.txt": "by ftp" });
      host = await serveFtp(folder, "ada", "s3cr@t");
    });

    test("files go both ways", async () => {
      const base = `ftp://ada:s3cr%40t@${host}`;
      await write(read(file(`${base}/dir/a%20b.txt`)), output(`${base}/copy.txt`));
      expect([fs.readFileSync(path.join(folder, "copy.txt"), "utf8"), fs.readdirSync(folder).sort()]).toEqual(
        ["by ftp", ["copy.txt", "dir"]],
      );
      expect((await rejection(read(file(`${base}/none`)))).message).toMatch(
        /^Could not fetch ftp:\/\/ada:\*\*\*@.*550/,
      );
    });
  });
});

describe("schemes", () => {
  const context = useFlow();

  test("an unknown one is an error that lists the known", async () => {
    expect((await rejection(read(file("gopher://127.0.0.1/x")))).message).toMatch(
      /"gopher" is unknown. Known schemes: file, http, https, ftp/,
    );
  });

  test.each(["kernel", "worker"])("a stager of the user's adds one, in the %s", async (where) => {
    const prefix = "made for ";
    const stager = {
      schemes: ["echo"],
      where,
      stageIn: async ({ url, path: to }) =>
        fs.writeFileSync(to, `${prefix}${url.host} ${process.env.TSLAB_FLOW_WORKER_RANK}`),
    };
    configure({ executors: { one: threads({ workers: 1, staging: [stager] }) } });
    expect(await gather([read(file("echo://you/x"))])).toEqual([
      `made for you ${where === "worker" ? 0 : undefined}`,
    ]);
    expect(fs.statSync(context.at(".flow/staged")).mode & 0o777).toBe(0o700);
  });
});

test("a password reaches the server, and no log, label, traceback or stored file", async () => {
  const url = await serveHttp(({ headers, url: end }, response) =>
    response
      .writeHead(headers.authorization === `Basic ${btoa("ada:hunter2")}` && end === "/ok" ? 200 : 401)
      .end("in"),
  );
  const folder = project();
  const secret = url.replace("//", "//ada:hunter2@");
  const { stdout, stderr } = await runScript(
    `import fs from "fs"; import { app, configure, file, graph, waitAll } from "tslab-flow";
    configure({ log: ".tslab-flow/log", display: "progress", cache: true });
    const read = app((data) => (console.log(data, data.url), [data, fs.readFileSync(data.path, "utf8")]));
    console.log(await read(file("${secret}/ok")));
    read(file("${secret}/refused")); app((text) => { throw new Error(text); })("${secret}/text");
    await waitAll(); console.log(graph().dot(), await graph().svg());`,
    { folder },
  );
  const stored = filesUnder(path.join(folder, ".tslab-flow")).map((entry) =>
    fs.readFileSync(path.join(entry.parentPath, entry.name), "latin1"),
  );
  expect([stdout, stderr]).toEqual([
    expect.stringContaining("'in'"),
    expect.stringMatching(/ada:\*\*\*@.*401/),
  ]);
  expect([stdout, stderr, ...stored].filter((text) => text.includes("hunter2"))).toEqual([]);
});

test.skipIf(lacks("openssl"))("HTTPS works with a trusted certificate, and not without", async () => {
  const folder = project();
  const request =
    "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
  execFileSync("openssl", request.split(" "), { cwd: folder, stdio: "ignore" });
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => fs.readFileSync(path.join(folder, name)));
  const url = await serveHttp((_, response) => response.end("secure"), { key, cert });
  const source = `import fs from "fs"; import { app, file } from "tslab-flow";
    console.log(await app((data) => fs.readFileSync(data.path, "utf8"))(file("${url}/x")).catch((error) => error.message));`;
  expect((await runScript(source, { folder, env: { NODE_EXTRA_CA_CERTS: "cert.pem" } })).stdout).toBe(
    "secure\n",
  );
  expect((await runScript(source, { folder })).stdout).toMatch(/self.signed certificate/);
});

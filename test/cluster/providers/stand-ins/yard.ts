import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { json } from "node:stream/consumers";
import { afterEach, beforeEach, vi } from "vitest";
import { tempFolder } from "../../../helpers/folders";
import { serveHttp } from "../../../helpers/servers";

const NOWHERE = "http://127.0.0.1:9";

export function programs(scripts) {
  const folder = tempFolder();
  for (const [name, text] of Object.entries(scripts))
    fs.writeFileSync(path.join(folder, name), text, { mode: 0o755 });
  return folder;
}

/** For each test: a client first on PATH, an empty home, and a dead proxy before every address but loopback. */
export function useClient(bin, variables = {}) {
  beforeEach(() => {
    for (const name of Object.keys(process.env))
      if (/^(AWS_|OS_|KUBE|GLOBUS_|CLOUDSDK_|XDG_)/.test(name)) vi.stubEnv(name, undefined);
    const proxies = { http_proxy: NOWHERE, https_proxy: NOWHERE, no_proxy: "127.0.0.1" };
    const capitals = Object.entries(proxies).map(([name, value]) => [name.toUpperCase(), value]);
    const own = { HOME: tempFolder(), PATH: `${bin}:${process.env.PATH}`, ...proxies, ...variables };
    for (const [name, value] of [...capitals, ...Object.entries(own)]) vi.stubEnv(name, value);
  });
  afterEach(() => void vi.unstubAllEnvs());
}

/** Programs that hand their arguments to functions here. Each returns its output, or `{ code, stdout, stderr }`. */
export async function scriptedCommands(commands) {
  const url = await serveHttp(async (request, response) => {
    const { name, args, ...context } = await json(request);
    const answer = commands[name](args, context);
    response.end(JSON.stringify(typeof answer === "string" ? { stdout: answer } : answer));
  });
  const script = (name) => `#!${process.execPath}
    const call = { name: "${name}", args: process.argv.slice(2), cwd: process.cwd(), env: process.env, input: require("fs").readFileSync(0, "utf8") };
    require("http").request("${url}", { method: "POST" }, async (response) => {
      const { code = 0, stdout = "", stderr = "" } = await require("stream/consumers").json(response);
      process.stdout.write(stdout);
      process.stderr.write(stderr);
      process.exitCode = code;
    }).end(JSON.stringify(call));`;
  return programs(Object.fromEntries(Object.keys(commands).map((name) => [name, script(name)])));
}

/** A handler of JSON requests, as a server. It returns a status, a body and further headers. */
export function serveJson(answer) {
  return serveHttp(async (request, response) => {
    const body = await json(request).catch(() => undefined);
    const url = new URL(request.url, `http://${request.headers.host}`);
    const [status, reply = "", headers] = await answer(`${request.method} ${url.pathname}`, body, url);
    response.writeHead(status, { "content-type": "application/json", ...headers });
    response.end(typeof reply === "string" ? reply : JSON.stringify(reply));
  });
}

/** The nodes of a stand-in. Their `shutdown` only takes notes, and the real one is not on their PATH. */
const NODE_PROGRAMS = {
  shutdown: '#!/bin/sh\necho "$*" >> "$HOME/shutdowns"\n',
  "systemd-run": `#!/bin/sh
    echo "$$ $*" > "$HOME/scope"; while [ "\${1#--}" != "$1" ]; do shift; done; exec "$@"`,
  aprun: '#!/bin/sh\necho "$*" > "$HOME/launch"; shift 6; exec "$@"\n',
};

/** The jobs of a stand-in for a platform, which it really runs on this machine. */
export class Yard {
  jobs = new Map();
  /** Jobs are accepted but not started. */
  isHolding = false;
  /** What the platform says in place of accepting a job. */
  refusal;
  /** Questions about jobs fail. */
  isDown = false;
  #count = 100;
  #bin = programs(NODE_PROGRAMS);

  /** `ways` has the platform's own form of three states: `pending`, `running` and `exited(code)`. */
  constructor(ways) {
    this.ways = ways;
    afterEach(async () => {
      await Promise.all([...this.jobs.keys()].map((id) => this.remove(id)));
      Object.assign(this, { isHolding: false, refusal: undefined, isDown: false });
    });
  }

  get only() {
    if (this.jobs.size !== 1) throw new Error(`There are ${this.jobs.size} jobs.`);
    return [...this.jobs.values()][0];
  }

  add(fields) {
    const number = String(++this.#count);
    const job = { id: this.ways.id?.(number) ?? number, state: this.ways.pending, log: "", ...fields };
    this.jobs.set(job.id, job);
    return job;
  }

  /** A job in some state, which runs nothing. */
  plant(state) {
    const job = this.add({ state });
    job.name = job.id.startsWith("tslab-flow-") ? job.id : `tslab-flow-${job.id}`;
    return job.id;
  }

  /** Without `errorFile`, all that the job prints goes to its `log`. */
  run(job, argv, { cwd, errorFile, variables } = {}) {
    if (this.isHolding) return job;
    job.home = tempFolder();
    const env = {
      ...variables,
      HOME: job.home,
      TMPDIR: job.home,
      PATH: `${this.#bin}:${path.dirname(process.execPath)}:/usr/bin:/bin`,
    };
    const child = spawn(argv[0], argv.slice(1), {
      cwd: cwd ?? job.home,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
    });
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (job.log += chunk));
    Object.assign(job, { child, state: this.ways.running });
    job.ended = once(child, "close").then(([code]) => {
      if (errorFile && this.jobs.has(job.id)) fs.writeFileSync(errorFile, job.log);
      Object.assign(job, { child: undefined, state: this.ways.exited(code) });
    });
    return job;
  }

  /** Runs a script as a cloud's machine does when it starts. */
  boot(job, script) {
    const file = path.join(tempFolder(), "user-data");
    fs.writeFileSync(file, script, { mode: 0o700 });
    job.log = "[ 0.1] Booting\n";
    return this.run(job, [file]);
  }

  remove(id) {
    const job = this.jobs.get(id);
    this.jobs.delete(id);
    try {
      if (job?.child) process.kill(-job.child.pid, "SIGKILL");
    } catch {
      // It ended just now.
    }
    return job?.ended;
  }

  /** Those of these jobs that are listed. A job with no state has left the queue. */
  listed(ids = [...this.jobs.keys()]) {
    return ids.map((id) => this.jobs.get(id)).filter((job) => job?.state !== undefined);
  }
}

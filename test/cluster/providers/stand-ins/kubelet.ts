import { spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll } from "vitest";
import { tempFolder, writeFiles } from "../../../helpers/folders";
import { serveHttp } from "../../../helpers/servers";

export const container = (state) => ({
  containerStatuses: [{ name: "pilot", image: "node", imageID: "", ready: false, restartCount: 0, state }],
});

/** A node that runs each of its pods' commands on this machine, with a folder in the place of the Secret's mount. */
export async function standInForKubelet({ api, tls }) {
  /** `held`: the status that new pods get, in the place of being run. */
  const kubelet = { held: undefined, runs: new Map() };
  const url = await serveHttp((request, response) => {
    const [, , , pod] = request.url.split("/");
    response.end(kubelet.runs.get(pod)?.log);
  }, tls);
  const capacity = { cpu: "8", memory: "32Gi", pods: "20" };
  await api("POST", "nodes", {
    metadata: { name: "node" },
    status: {
      capacity,
      allocatable: capacity,
      conditions: [{ type: "Ready", status: "True" }],
      addresses: [{ type: "InternalIP", address: "127.0.0.1" }],
      daemonEndpoints: { kubeletEndpoint: { Port: Number(new URL(url).port) } },
    },
  });
  // The server taints a new node until a controller has seen it ready.
  await api("PATCH", "nodes/node", { spec: { taints: null } });

  async function start({ metadata, spec }, place) {
    const report = (status) => api("PATCH", `${place}/status`, { status });
    if (kubelet.held) return (kubelet.runs.set(metadata.name, {}), report(kubelet.held));
    const [{ command, volumeMounts }] = spec.containers;
    const volume = spec.volumes.find(({ secret }) => secret);
    const { data } = await api("GET", `namespaces/${metadata.namespace}/secrets/${volume.secret.secretName}`);
    // A pod waits for a Secret that is not there.
    if (!data) return;
    const files = Object.entries(data).map(([name, text]) => [name, Buffer.from(text, "base64")]);
    const folder = writeFiles(tempFolder(), Object.fromEntries(files));
    const { mountPath } = volumeMounts.find(({ name }) => name === volume.name);
    const [program, ...args] = command.map((word) => word.replace(mountPath, folder));
    const env = { HOME: folder, PATH: `${path.dirname(process.execPath)}:/usr/bin:/bin` };
    const child = spawn(program, args, {
      cwd: folder,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
    });
    const run = { child, log: "" };
    kubelet.runs.set(metadata.name, run);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (run.log += chunk));
    const running = report({ phase: "Running", ...container({ running: {} }) });
    run.ended = Promise.all([once(child, "close"), running]).then(([[code]]) => {
      const terminated = { exitCode: code ?? 137, reason: code === 0 ? "Completed" : "Error" };
      return report({
        phase: code === 0 ? "Succeeded" : "Failed",
        ...container({ running: null, terminated }),
      });
    });
  }

  async function look() {
    const { items } = await api("GET", "pods?fieldSelector=spec.nodeName=node");
    for (const pod of items) {
      const { name, namespace, deletionTimestamp } = pod.metadata;
      const [place, run] = [`namespaces/${namespace}/pods/${name}`, kubelet.runs.get(name)];
      if (deletionTimestamp) {
        run?.child?.kill("SIGTERM");
        await run?.ended;
        await api("DELETE", `${place}?gracePeriodSeconds=0`);
      } else if (!run) await start(pod, place);
    }
  }

  let isOver = false;
  const looking = (async () => {
    for (; !isOver; await sleep(100)) await look();
  })();
  afterAll(async () => {
    isOver = true;
    await looking;
    for (const { child, ended } of kubelet.runs.values()) await (child?.kill("SIGKILL"), ended);
  });
  return kubelet;
}

import fs from "node:fs";
import path from "node:path";
import { app, cluster, configure, providers, shutdown } from "tslab-flow";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { findLeftovers } from "../../../dist/cluster/providers/leftovers.js";
import { gate, open, rejection, useFlow } from "../../helpers/flow";
import { linesOf, project, ROOT, tempFolder } from "../../helpers/folders";
import { serveKubernetes } from "../../helpers/kubernetes";
import { cli, lacks, run, runScript, startScript } from "../../helpers/processes";
import { lacksMicromamba } from "../../helpers/services";
import { AWKWARD, blockOf, filesUnder, SECRET } from "./contract";
import { container, standInForKubelet } from "./stand-ins/kubelet";
import { useClient } from "./stand-ins/yard";

const RBAC = "/apis/rbac.authorization.k8s.io/v1";
const waiting = (reason, message) => ({ phase: "Pending", ...container({ waiting: { reason, message } }) });

/** The rules of the manual's table. */
const RIGHTS = [
  ...fs
    .readFileSync(path.join(ROOT, "docs/providers.md"), "utf8")
    .matchAll(/^\| `(pods|pods\/log|secrets)` +\|(.*)\|$/gm),
].map(([, resource, verbs]) => ({ apiGroups: [""], resources: [resource], verbs: verbs.match(/\w+/g) }));

test.each([
  [{ limits: { memory: "8GB" } }, '"4Gi"'],
  [{ podSpec: { containers: [] } }, "`initContainers` for a sidecar"],
  [{ podSpec: { activeDeadlineSeconds: 5 } }, "Use `walltime`"],
])("%j is refused at once", (options, remedy) => {
  expect(() => providers.kubernetes({ image: "node", ...options })).toThrow(remedy);
});

test("there is nothing to look for in a folder that never had a machine", async () => {
  expect(await findLeftovers(tempFolder())).toBeUndefined();
});

const server = !lacksMicromamba() && !lacks("redis-server") && (await serveKubernetes());
const kubelet = server && (await standInForKubelet(server));

describe.skipIf(!server)("on a real API server, with the manual's rights", () => {
  const { api, bin, kubeconfig } = server;
  useClient(bin, { KUBECONFIG: kubeconfig, KUBECACHEDIR: tempFolder() });
  const flow = useFlow();

  let [count, namespace] = [0];
  const here = (method, place, body) => api(method, `namespaces/${namespace}/${place}`, body);
  const all = async (kind) => (await here("GET", kind)).items;
  const things = async () => [...(await all("pods")), ...(await all("secrets"))];
  const make = (options) =>
    providers.kubernetes({ image: "node:22", namespace, pollInterval: 400, ...options });
  function use(options, more) {
    const far = cluster({ provider: make(options), workersPerNode: 1, ...more });
    configure({ executors: { far } });
    return far;
  }
  const answer = app(() => 42);

  beforeEach(async () => {
    [namespace, kubelet.held] = [`lab-${++count}`];
    const metadata = { name: "tslab-flow" };
    await api("POST", "namespaces", { metadata: { name: namespace } });
    await api("POST", `${RBAC}/namespaces/${namespace}/roles`, { metadata, rules: RIGHTS });
    await api("POST", `${RBAC}/namespaces/${namespace}/rolebindings`, {
      metadata,
      roleRef: { kind: "Role", ...metadata },
      subjects: [{ kind: "User", name: "user" }],
    });
    await expect.poll(() => all("serviceaccounts")).toHaveLength(1);
  });

  test("a task runs in a pod that the strictest standard admits, moves when that is deleted, and leaves nothing", async () => {
    const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
    await api("PATCH", `namespaces/${namespace}`, { metadata: { labels } });
    use({ runAsUser: 1000, workerInit: `export GREETING="it's me"` });
    const greet = app(
      async (log, door) => (fs.appendFileSync(log, "ran\n"), await gate(door), process.env.GREETING),
    );
    const future = greet(flow.at("log"), flow.at("door"));
    await gate(flow.at("log"));
    await here("DELETE", `pods/${(await all("pods"))[0].metadata.name}`);
    await expect.poll(() => linesOf(flow.at("log"))).toHaveLength(2);
    open(flow.at("door"));
    expect(await future).toBe("it's me");
    await shutdown();
    await expect.poll(things).toEqual([]);
    expect([filesUnder(flow.at(".flow/machines")), flow.warnings]).toEqual([[], []]);
  });

  test("at a full quota a task waits, with no Secret lying about, and runs when there is room", async () => {
    const quota = (pods) => ({ metadata: { name: "lab" }, spec: { hard: { pods } } });
    await here("POST", "resourcequotas", quota(0));
    await expect.poll(async () => (await all("resourcequotas"))[0].status.used).toEqual({ pods: "0" });
    const [far, future] = [use(), answer()];
    await expect.poll(() => flow.warnings.join()).toMatch(/waits until it is accepted.*exceeded quota/s);
    expect([far.blocks()[0].state, await things()]).toEqual(["pending", []]);
    await here("PATCH", "resourcequotas/lab", quota(1));
    expect(await future).toBe(42);
  });

  test("a pod waits at a gate past `scheduleTimeout`", async () => {
    const far = use({ scheduleTimeout: 0, podSpec: { schedulingGates: [{ name: "example.com/queue" }] } });
    const future = answer();
    await expect.poll(() => far.blocks()[0]?.reason).toContain("SchedulingGated");
    await here("PATCH", `pods/${far.blocks()[0].id}`, { spec: { schedulingGates: null } });
    expect(await future).toBe(42);
  });

  test.each([
    ["fits no node", { requests: { cpu: 64 }, scheduleTimeout: 0 }, /Insufficient cpu.*Ask for less/],
    [
      "fails, with its log",
      { workerInit: "echo no module named nodejs >&2; false" },
      /error:\nno module named nodejs/,
    ],
    ["is refused", { podSpec: { nodeSelektor: {} } }, /unknown field "spec.nodeSelektor"/],
  ])("tasks fail when their pod %s", async (_, options, reason) => {
    use(options);
    expect((await rejection(answer())).message).toMatch(reason);
    await shutdown();
    await expect.poll(things).toEqual([]);
    expect(filesUnder(flow.at(".flow/machines"))).toEqual([]);
  });

  test("options become the pod, and only its Secret, which goes with it, has the script", async () => {
    kubelet.held = { phase: "Pending" };
    const [block, claim] = [blockOf(), { persistentVolumeClaim: { claimName: "data" } }];
    const provider = make({
      context: "test",
      walltime: 2,
      requests: { cpu: "500m" },
      limits: { cpu: "2500m", memory: "4Gi" },
      pullSecret: "registry",
      volumes: [{ mountPath: `/${AWKWARD}`, source: claim, readOnly: true }],
      workerInit: `# "uid":"" & ${AWKWARD}`,
      podSpec: { volumes: [{ name: "scratch", emptyDir: {} }], imagePullSecrets: [{ name: "other" }] },
    });
    await provider.submit(block);
    const [pod, secret] = await things();
    expect(pod.spec).toMatchObject({
      restartPolicy: "Never",
      activeDeadlineSeconds: 120,
      automountServiceAccountToken: false,
      imagePullSecrets: [{ name: "registry" }, { name: "other" }],
      volumes: [{}, claim, { name: "scratch" }],
      containers: [
        {
          resources: { requests: { cpu: "500m" }, limits: { cpu: "2500m", memory: "4Gi" } },
          volumeMounts: [{}, { mountPath: `/${AWKWARD}`, readOnly: true }],
        },
      ],
    });
    expect([provider.coresPerNode, atob(secret.data["pilot.sh"]), atob(secret.data["job.sh"])]).toEqual([
      2.5,
      expect.stringContaining(SECRET),
      expect.stringContaining(`# "uid":"" & ${AWKWARD}`),
    ]);
    const record = path.join(block.flowDir, "machines", `${block.name}.json`);
    expect(filesUnder(block.flowDir)).toEqual([path.basename(record)]);
    expect(JSON.stringify(pod) + fs.readFileSync(record, "utf8")).not.toContain(SECRET);
    await here("DELETE", `pods/${block.name}`);
    await expect.poll(things).toEqual([]);
  });

  test("each state that a kubelet reports is told, and a pod that has vanished is left out", async () => {
    const backingOff = waiting("ImagePullBackOff", 'Back-off pulling image "nod"');
    const ended = (phase, reason) => ({ phase, ...container({ terminated: { exitCode: 1, reason } }) });
    const states = [
      [waiting("ContainerCreating"), "pending", "ContainerCreating"],
      [waiting("ErrImagePull", "pull QPS exceeded"), "pending", "pull QPS exceeded"],
      [waiting("ErrImagePull", "docker.io/library/nod:22: not found"), "failed", "nod:22"],
      [{ ...backingOff, startTime: new Date().toISOString() }, "pending", 'pulling image "nod"'],
      [{ ...backingOff, startTime: "2020-01-01T00:00:00Z" }, "failed", 'pulling image "nod"'],
      [waiting("InvalidImageName"), "failed", "InvalidImageName"],
      [waiting("CreateContainerConfigError"), "failed", "CreateContainerConfigError"],
      [ended("Succeeded", "Completed"), "ended", "Completed"],
      [ended("Failed", "OOMKilled"), "failed", "OOMKilled"],
      [{ phase: "Failed", reason: "DeadlineExceeded" }, "cancelled", "DeadlineExceeded"],
      [{ phase: "Failed", reason: "Evicted", message: "low on memory" }, "cancelled", "low on memory"],
    ];
    const labels = { "app.kubernetes.io/managed-by": "tslab-flow" };
    const spec = {
      nodeName: "other",
      restartPolicy: "Never",
      containers: [{ name: "pilot", image: "node" }],
    };
    const names = states.map((_, n) => `pod-${n}`);
    for (const [n, name] of names.entries()) {
      await here("POST", "pods", { metadata: { name, labels }, spec });
      await here("PATCH", `pods/${name}/status`, { status: states[n][0] });
    }
    expect(await make().status([...names, "vanished"])).toEqual(
      Object.fromEntries(
        states.map(([, state, reason], n) => [names[n], { state, reason: expect.stringContaining(reason) }]),
      ),
    );
  });

  test("a release that keeps failing gives up, and keeps the record", async () => {
    const [provider, block] = [make(), blockOf("sleep 1")];
    const id = await provider.submit(block);
    await api("DELETE", `${RBAC}/namespaces/${namespace}/rolebindings/tslab-flow`);
    await expect.poll(() => provider.status([id]).catch(String)).toContain("Forbidden");
    expect((await rejection(provider.cancel(id))).message).toMatch(/Forbidden.*tslab-flow doctor/s);
    expect(filesUnder(block.flowDir)).toEqual([`${id}.json`]);
  });

  test("a kernel that is killed takes its pod with it", async () => {
    const folder = project();
    const { child, printed } = startScript(
      `import { app, cluster, configure, providers } from "tslab-flow";
       const provider = providers.kubernetes({ image: "node", namespace: "${namespace}" });
       configure({ executors: { far: cluster({ provider, workersPerNode: 1 }) } });
       console.log(await app(() => "ran")());
       setInterval(() => {}, 1000);`,
      { folder },
    );
    try {
      await expect.poll(() => printed.stdout).toContain("ran");
      expect(await findLeftovers(path.join(folder, ".tslab-flow"))).toBeUndefined();
    } finally {
      child.kill("SIGKILL");
    }
    await expect
      .poll(async () => [await things(), filesUnder(path.join(folder, ".tslab-flow/machines"))])
      .toEqual([[], []]);
  });

  test("doctor lists a pod that a crash left behind, and its remedy removes it", async () => {
    const [folder, name] = [project(), "tslab-flow-left"];
    const dir = path.join(folder, ".tslab-flow");
    kubelet.held = { phase: "Pending" };
    await runScript(
      `import { providers } from "tslab-flow";
       await providers.kubernetes({ image: "node", namespace: "${namespace}" }).submit({ name: "${name}", flowDir: ".tslab-flow", script: async () => "" });`,
      { folder },
    );
    const { code, stdout } = await cli(folder, ["doctor"]);
    expect(code).toBe(1);
    expect(stdout).toMatch(new RegExp(`problem +Machines +${name} \\(kubernetes, pending\\) is left behind`));

    const { PATH } = process.env;
    vi.stubEnv("PATH", tempFolder());
    expect((await findLeftovers(dir)).troubles).toEqual([
      expect.stringContaining(`${name} (kubernetes) may be left behind: kubectl was not found`),
    ]);
    vi.stubEnv("PATH", PATH);

    await run("/bin/sh", ["-c", /Remove with:\n +(kubectl .*)/.exec(stdout)[1]]);
    await expect.poll(things).toEqual([]);
    expect(await findLeftovers(dir)).toEqual({ machines: [], troubles: [] });
  });
});

import fs from "node:fs";
import path from "node:path";
import { app, cluster, configure, providers } from "tslab-flow";
import { beforeEach, expect, test } from "vitest";
import { findLeftovers } from "../../../dist/cluster/providers/leftovers.js";
import { rejection } from "../../helpers/flow";
import { project, tempFolder } from "../../helpers/folders";
import { cli, lacks, run, runScript, startScript } from "../../helpers/processes";
import { AWKWARD, blockOf, filesUnder, jobFor, providerContract, SECRET } from "./contract";
import { container, kubernetesStandIn } from "./stand-ins/kubernetes";

const standIn = await kubernetesStandIn();
const { yard, secrets } = standIn;
const make = (options) => providers.kubernetes({ image: "node:22", ...options });
const waiting = (reason, message) => ({ phase: "Pending", ...container({ waiting: { reason, message } }) });
const backingOff = waiting("ImagePullBackOff", 'Back-off pulling image "nod"');
const unschedulable = (since, reason = "Unschedulable") => ({
  phase: "Pending",
  conditions: [
    {
      type: "PodScheduled",
      status: "False",
      reason,
      message: "0/3 nodes are available: 3 Insufficient cpu.",
      lastTransitionTime: since,
    },
  ],
});

beforeEach(() => secrets.clear());

providerContract(standIn, {
  make,
  program: "kubectl",
  states: [
    [{ phase: "Pending" }, "pending"],
    [waiting("ContainerCreating"), "pending", "ContainerCreating"],
    [unschedulable(new Date().toISOString()), "pending", "3 Insufficient cpu"],
    [unschedulable("2020-01-01T00:00:00Z"), "failed", "raise `scheduleTimeout`"],
    [unschedulable("2020-01-01T00:00:00Z", "SchedulingGated"), "pending", "SchedulingGated"],
    [waiting("ErrImagePull", "pull QPS exceeded"), "pending", "pull QPS exceeded"],
    [waiting("ErrImagePull", "docker.io/library/nod:22: not found"), "failed", "nod:22"],
    [{ ...backingOff, startTime: new Date().toISOString() }, "pending", 'pulling image "nod"'],
    [{ ...backingOff, startTime: "2020-01-01T00:00:00Z" }, "failed", 'pulling image "nod"'],
    [waiting("InvalidImageName"), "failed"],
    [waiting("CreateContainerConfigError"), "failed"],
    [{ phase: "Running" }, "running"],
    [{ phase: "Running", deletionTimestamp: "2020-01-01T00:00:00Z" }, "cancelled"],
    [yard.ways.exited(0), "ended"],
    [{ phase: "Failed", ...container({ terminated: { reason: "OOMKilled" } }) }, "failed", "OOMKilled"],
    [{ phase: "Failed", reason: "DeadlineExceeded" }, "cancelled"],
    [
      { phase: "Failed", reason: "Evicted", message: "The node was low on memory" },
      "cancelled",
      "low on memory",
    ],
    [{ phase: "Unknown" }, "unknown"],
  ],
});

test("options become the pod", async () => {
  const provider = make({
    context: "test",
    namespace: "lab",
    walltime: 2,
    requests: { cpu: "500m" },
    limits: { cpu: "2500m", memory: "4Gi" },
    pullSecret: "registry",
    volumes: [
      { mountPath: `/${AWKWARD}`, source: { persistentVolumeClaim: { claimName: "data" } }, readOnly: true },
    ],
    runAsUser: 1000,
    podSpec: { nodeSelector: { pool: "cpu" }, volumes: [{ name: "scratch", emptyDir: {} }] },
  });
  const { pod, namespace } = await jobFor(yard, provider);
  expect([namespace, provider.coresPerNode, secrets.size]).toEqual(["lab", 2.5, 0]);
  expect(pod.spec).toMatchObject({
    restartPolicy: "Never",
    activeDeadlineSeconds: 120,
    automountServiceAccountToken: false,
    imagePullSecrets: [{ name: "registry" }],
    nodeSelector: { pool: "cpu" },
    volumes: [{}, { name: "volume-1", persistentVolumeClaim: { claimName: "data" } }, { name: "scratch" }],
  });
  expect(pod.spec.containers).toMatchObject([
    {
      image: "node:22",
      resources: { requests: { cpu: "500m" }, limits: { cpu: "2500m", memory: "4Gi" } },
      securityContext: { runAsUser: 1000, runAsNonRoot: true },
      volumeMounts: [{}, { name: "volume-1", mountPath: `/${AWKWARD}`, readOnly: true }],
    },
  ]);
});

test("the pilot's script is in a Secret and stays on no disk of ours", async () => {
  const block = blockOf();
  yard.isHolding = true;
  await make().submit(block);
  expect(secrets.get(block.name).stringData["pilot.sh"]).toContain(SECRET);
  expect(filesUnder(block.flowDir)).toEqual([`${block.name}.json`]);
  expect(fs.readFileSync(path.join(block.flowDir, "machines", `${block.name}.json`), "utf8")).not.toContain(
    SECRET,
  );
});

test("an amount with a unit that Kubernetes lacks is refused at once", () => {
  expect(() => make({ limits: { memory: "8GB" } })).toThrow('"4Gi"');
});

test("a full quota is a limit to wait at", async () => {
  yard.refusal = "exceeded quota: lab, requested: pods=1, used: pods=2, limited: pods=2";
  expect(await rejection(make().submit(blockOf()))).toMatchObject({ isAtLimit: true });
});

test("the Secret of a pod that is refused is removed", async () => {
  yard.refusal = "exceeded quota";
  await rejection(make().submit(blockOf()));
  expect(secrets.size).toBe(0);
});

test.skipIf(lacks("redis-server"))(
  "tasks fail with the reason when the image cannot be pulled",
  async ({ onTestFinished }) => {
    const { pending } = yard.ways;
    onTestFinished(() => (yard.ways.pending = pending));
    Object.assign(yard, { isHolding: true }).ways.pending = waiting("ErrImagePull", "pull access denied");
    configure({ executors: { far: cluster({ provider: make({ pollInterval: 100 }) }) } });
    const error = await rejection(app(() => 1, { executor: "far" })());
    expect(error.message).toMatch(/kubernetes could not start a block.*ErrImagePull: pull access denied/s);
  },
);

test("a release that keeps failing gives up, and keeps the record", async () => {
  const [provider, block] = [make(), blockOf()];
  yard.isHolding = true;
  const id = await provider.submit(block);
  yard.isDown = true;
  expect((await rejection(provider.cancel(id))).message).toMatch(/limiting requests.*tslab-flow doctor/s);
  expect(filesUnder(block.flowDir)).toEqual([`${id}.json`]);
});

test.skipIf(lacks("redis-server"))("a kernel that is killed takes its pod with it", async () => {
  const folder = project();
  const { child, printed } = startScript(
    `import { app, cluster, configure, providers } from "tslab-flow";
     configure({ executors: { far: cluster({ provider: providers.kubernetes({ image: "node" }), workersPerNode: 1 }) } });
     console.log(await app(() => "ran", { executor: "far" })());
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
    .poll(() => [yard.jobs.size, secrets.size, filesUnder(path.join(folder, ".tslab-flow/machines"))])
    .toEqual([0, 0, []]);
});

test("doctor lists a pod that a crash left behind, and its remedy removes it", async () => {
  const [folder, name] = [project(), "tslab-flow-left"];
  const dir = path.join(folder, ".tslab-flow");
  yard.isHolding = true;
  await runScript(
    `import { providers } from "tslab-flow";
     await providers.kubernetes({ image: "node", namespace: "lab" }).submit({ name: "${name}", flowDir: ".tslab-flow", script: async () => "" });`,
    { folder },
  );
  const { code, stdout } = await cli(folder, ["doctor"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(new RegExp(`problem +Machines +${name} \\(kubernetes, pending\\) is left behind`));

  yard.isDown = true;
  expect((await findLeftovers(dir)).troubles).toEqual([
    expect.stringContaining(`${name} (kubernetes) may be left behind`),
  ]);
  yard.isDown = false;

  const remedy = /Remove with:\n +(kubectl --namespace=lab .*)/.exec(stdout)[1];
  await run("/bin/sh", ["-c", remedy]);
  expect([yard.jobs.size, secrets.size]).toEqual([0, 0]);
  expect(await findLeftovers(dir)).toEqual({ machines: [], troubles: [] });
});

test("there is nothing to look for in a folder that never had a machine", async () => {
  expect(await findLeftovers(tempFolder())).toBeUndefined();
});

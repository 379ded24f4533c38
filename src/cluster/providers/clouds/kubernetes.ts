import { ConfigError } from "../../../support/errors";
import { type Word, words } from "../common/channel";
import { flag } from "../common/cloud";
import { providerChecker } from "../common/job-options";
import {
  jobOf,
  type Machine,
  type MachineOptions,
  MachineProvider,
  machineSchemas,
  type MachineSite,
} from "../common/machine-provider";
import type { BlockReport, Provider } from "../common/provider";
import { reportFrom, type StateTable } from "../common/states";

interface KubernetesPlace {
  /** Default: kubectl's current one. */
  context?: string;
  namespace?: string;
}

/** Such as `{ cpu: 2, memory: "4Gi", "nvidia.com/gpu": 1 }`. */
type Resources = Record<string, string | number>;

export interface KubernetesOptions extends MachineOptions, KubernetesPlace {
  /** It needs Node and `sh`, which also runs `workerInit`. */
  image: string;
  requests?: Resources;
  limits?: Resources;
  /** The name of a Secret with the login for the image's registry. */
  pullSecret?: string;
  /** `source` is as in a pod's spec: `{ persistentVolumeClaim: { claimName: "data" } }`. */
  volumes?: { mountPath: string; source: object; readOnly?: boolean }[];
  runAsUser?: number;
  runAsGroup?: number;
  /** Further fields of the pod's spec, such as `nodeSelector` and `tolerations`. */
  podSpec?: object;
  /** Milliseconds for which a pod may fit no node, or go without its image, before it fails. Default: 600,000. */
  scheduleTimeout?: number;
}

interface Cause {
  reason?: string;
  message?: string;
}

interface Pod {
  metadata: { name: string; deletionTimestamp?: string };
  status?: Cause & {
    phase?: string;
    startTime?: string;
    conditions?: (Cause & { type: string; status: string; lastTransitionTime: string })[];
    containerStatuses?: { name: string; state?: { waiting?: Cause; terminated?: Cause } }[];
  };
}

const STATES: StateTable = { pending: "Pending", running: "Running", ended: "Succeeded", failed: "Failed" };
/** With these a pod stays pending for as long as their cause lasts. */
const STUCK =
  /^(ErrImagePull|ImagePullBackOff|ErrImageNeverPull|InvalidImageName|ImageInspectError|CreateContainer(Config)?Error)$/;
/** A pull also fails when a registry or a node is busy, and the kubelet tries again. With these words it never works. */
const NO_SUCH_IMAGE = /not found|manifest unknown|no match(ing manifest)? for|denied|unauthorized|forbidden/i;
const MANAGED_BY = "app.kubernetes.io/managed-by";
const SCRIPTS = "/var/run/tslab-flow";
const OWN_FIELDS: Record<string, string> = {
  containers: "Use `image`, `limits` and `workerInit` for the pilot's, and `initContainers` for a sidecar.",
  activeDeadlineSeconds: "Use `walltime`.",
  restartPolicy: "The cluster replaces a pod that has ended.",
};

const textOf = ({ reason, message }: Cause = {}): string => [reason, message].filter(Boolean).join(": ");

function mayPass({ reason, message = "" }: Cause): boolean {
  const isPull = reason === "ErrImagePull" || reason === "ImagePullBackOff";
  return isPull ? !NO_SUCH_IMAGE.test(message) : /timed out|deadline exceeded/.test(message);
}

function reportOf({ metadata, status = {} }: Pod, scheduleTimeout: number): BlockReport {
  const { phase = "Pending", conditions = [], containerStatuses = [] } = status;
  const { waiting, terminated } = containerStatuses.find(({ name }) => name === "pilot")?.state ?? {};
  if (metadata.deletionTimestamp) return { state: "cancelled", reason: "deleted" };
  if (phase === "Failed" && /^(DeadlineExceeded|Evicted|Preempting)$/.test(status.reason ?? ""))
    return { state: "cancelled", reason: textOf(status) };
  const isOverdue = (since = ""): boolean => Date.now() - Date.parse(since) > scheduleTimeout;
  if (waiting && STUCK.test(waiting.reason ?? ""))
    return {
      state: mayPass(waiting) && !isOverdue(status.startTime) ? "pending" : "failed",
      reason: textOf(waiting),
    };
  const unplaced = conditions.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (!unplaced) return reportFrom(STATES, phase, textOf(waiting ?? terminated ?? status));
  // An autoscaler may yet add a node. A gate, such as Kueue's, is a queue, and says nothing of whether the pod fits.
  return unplaced.reason !== "SchedulingGated" && isOverdue(unplaced.lastTransitionTime)
    ? { state: "failed", reason: `${textOf(unplaced)} Ask for less, or raise \`scheduleTimeout\`.` }
    : { state: "pending", reason: textOf(unplaced) };
}

const kubectl = ({ context, namespace }: KubernetesPlace, ...args: Word[]): string =>
  words("kubectl", flag("context", context), flag("namespace", namespace), args);

export function kubernetesSite(
  { context, namespace }: KubernetesPlace,
  scheduleTimeout = 600_000,
): MachineSite {
  const place = { context, namespace };
  return {
    provider: "kubernetes",
    program: "kubectl",
    place,
    login: [
      /Unauthorized|must be logged in|provide credentials|context .*(not found|does not exist)|was refused/,
      "Check that `kubectl get pods` works in a terminal, with this `context` and `namespace`.",
    ],
    list: kubectl(place, "get", "pods", `--selector=${MANAGED_BY}=tslab-flow`, "--output=json"),
    listed: (stdout) =>
      (JSON.parse(stdout) as { items: Pod[] }).items.map((pod) => ({
        id: pod.metadata.name,
        name: pod.metadata.name,
        report: reportOf(pod, scheduleTimeout),
        isGone: pod.metadata.deletionTimestamp !== undefined,
      })),
    remove: (name) =>
      kubectl(place, "delete", `pod/${name}`, `secret/${name}`, "--ignore-not-found", "--wait=false"),
    logs: (name) => kubectl(place, "logs", name, "--container=pilot", "--tail=40"),
    atLimit: /exceeded quota/,
  };
}

/** A line for the pod, and one for the Secret with its scripts, which lacks the uid of its owner. */
function manifests(options: KubernetesOptions, pilot: string, { name, seconds }: Machine): string {
  const { image, requests, limits, pullSecret, volumes = [], runAsUser, runAsGroup } = options;
  const podSpec: { volumes?: object[]; imagePullSecrets?: object[] } = options.podSpec ?? {};
  const metadata = { name, labels: { [MANAGED_BY]: "tslab-flow" } };
  const stringData = { "pilot.sh": pilot, "job.sh": jobOf(options) };
  const mounts = [
    { mountPath: SCRIPTS, readOnly: true, source: { secret: { secretName: name } } },
    ...volumes,
  ];
  const container = {
    name: "pilot",
    image,
    command: ["/bin/sh", `${SCRIPTS}/job.sh`, `${SCRIPTS}/pilot.sh`],
    resources: { requests, limits },
    volumeMounts: mounts.map(({ mountPath, readOnly }, index) => ({
      name: `volume-${index}`,
      mountPath,
      readOnly,
    })),
    // With a user that is not root, this is what the "restricted" Pod Security Standard asks for.
    securityContext: {
      runAsUser,
      runAsGroup,
      ...(runAsUser && {
        runAsNonRoot: true,
        allowPrivilegeEscalation: false,
        capabilities: { drop: ["ALL"] },
        seccompProfile: { type: "RuntimeDefault" },
      }),
    },
  };
  const spec = {
    automountServiceAccountToken: false,
    ...podSpec,
    imagePullSecrets: [...(pullSecret ? [{ name: pullSecret }] : []), ...(podSpec.imagePullSecrets ?? [])],
    restartPolicy: "Never",
    activeDeadlineSeconds: seconds,
    containers: [container],
    volumes: [
      ...mounts.map(({ source }, index) => ({ ...source, name: `volume-${index}` })),
      ...(podSpec.volumes ?? []),
    ],
  };
  const ownerReferences = [{ apiVersion: "v1", kind: "Pod", name, uid: "" }];
  return [
    { apiVersion: "v1", kind: "Pod", metadata, spec },
    { apiVersion: "v1", kind: "Secret", metadata: { ...metadata, ownerReferences }, stringData },
  ]
    .map((manifest) => `${JSON.stringify(manifest)}\n`)
    .join("");
}

/** The pod comes first and waits for the Secret, which Kubernetes then removes with it, whoever removes the pod. */
function create(place: KubernetesPlace, { inputFile }: Machine): string {
  const send = kubectl(place, "create", "--filename=-");
  return [
    `uid=$(sed -n 1p ${inputFile} | ${send} ${words("--output=jsonpath={.metadata.uid}")})`,
    `sed -n '2s/"uid":"/&'"$uid/p" ${inputFile} | ${send}`,
  ].join(" && ");
}

/** A pod sees all the cores of its node, whatever its share. */
function coresOf({ limits, requests }: KubernetesOptions): number | undefined {
  const cpu = String(limits?.cpu ?? requests?.cpu);
  return parseFloat(cpu) / (cpu.endsWith("m") ? 1000 : 1) || undefined;
}

const checkOptions = providerChecker(
  (is, v) => {
    const object = v.record(v.string(), v.unknown(), "an object");
    const amount = v.custom(
      (value) =>
        ["string", "number"].includes(typeof value) &&
        /^[\d.]+([eE][+-]?\d+|[numkMGTPE]|[KMGTPE]i)?$/.test(String(value)),
      'an amount, such as 2, "500m" or "4Gi"',
    );
    const resources = v.record(v.string(), amount, "an object of amounts");
    const volume = v.strictObject(
      { mountPath: is.line, source: object, readOnly: v.optional(is.flag) },
      "given as { mountPath, source, readOnly? }",
    );
    return {
      ...machineSchemas(is, v),
      context: is.line,
      namespace: is.line,
      image: is.line,
      requests: resources,
      limits: resources,
      pullSecret: is.line,
      volumes: v.array(volume, "an array of volumes"),
      runAsUser: is.count(0),
      runAsGroup: is.count(0),
      podSpec: object,
      scheduleTimeout: is.milliseconds(0),
    };
  },
  ["image"],
);

/** Runs each block as a pod, by the `kubectl` command. */
export function kubernetes(given: KubernetesOptions): Provider {
  checkOptions(given, "providers.kubernetes()");
  const taken = Object.keys(given.podSpec ?? {}).find((field) => Object.hasOwn(OWN_FIELDS, field));
  if (taken)
    throw new ConfigError(`providers.kubernetes(): "podSpec.${taken}" cannot be set. ${OWN_FIELDS[taken]}`);
  const site = kubernetesSite(given, given.scheduleTimeout);
  const platform = { ...site, pollInterval: 5000, cores: coresOf(given), input: manifests, create };
  return new MachineProvider<KubernetesOptions>(platform, given);
}

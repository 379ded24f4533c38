import { type Word, words } from "../common/channel";
import { type CloudOptions, cloudProvider, cloudSchemas, flag, TAG } from "../common/cloud";
import { providerChecker } from "../common/job-options";
import type { Machine, MachineSite } from "../common/machine-provider";
import type { Provider } from "../common/provider";
import { reportFrom, type StateTable } from "../common/states";

interface GooglePlace {
  project?: string;
  zone?: string;
}

export interface GoogleCloudOptions extends CloudOptions, GooglePlace {
  zone: string;
  machineType?: string;
  /** An image, or else a family of them. Default: gcloud's, which is Debian. */
  image?: string;
  imageFamily?: string;
  imageProject?: string;
  network?: string;
  subnet?: string;
  /** The machine's identity. Default: it has none. */
  serviceAccount?: string;
  spot?: boolean;
}

const STATES: StateTable = {
  pending: "PENDING PROVISIONING STAGING REPAIRING",
  running: "RUNNING",
  ended: "PENDING_STOP STOPPING STOPPED DEPROVISIONING TERMINATED",
  cancelled: "SUSPENDING SUSPENDED",
};
/** Compute Engine takes no shorter limit. */
const SHORTEST_RUN = 30;

const instances = ({ project }: GooglePlace, ...args: (Word | Word[])[]): string =>
  words("gcloud", "compute", "instances", ...args, flag("project", project), "--quiet");

export function googleCloudSite({ project, zone }: GooglePlace): MachineSite {
  const place = { project, zone };
  // A whole listing would have each machine's start-up script.
  const list = instances(
    place,
    "list",
    flag("zones", zone),
    `--filter=labels.${TAG}:*`,
    "--format=json(name,status)",
  );
  return {
    provider: "googleCloud",
    program: "gcloud",
    place,
    login: [/gcloud auth login|active account/, "Log in with `gcloud auth login`."],
    // Without the variable, a listing that was refused is an empty one and a warning.
    list: `CLOUDSDK_COMPUTE_ALLOW_PARTIAL_ERROR=false ${list}`,
    listed: (stdout) =>
      (JSON.parse(stdout) as { name: string; status: string }[]).map(({ name, status }) => ({
        id: name,
        name,
        report: reportFrom(STATES, status),
      })),
    remove: (name) => instances(place, "delete", name, flag("zone", zone)),
    logs: (name) => instances(place, "get-serial-port-output", name, flag("zone", zone)),
    atLimit: /Quota '\w+' exceeded|QUOTA_EXCEEDED|RESOURCE_POOL_EXHAUSTED|does not have enough resources/,
  };
}

function create(options: GoogleCloudOptions, { name, seconds, inputFile }: Machine): string {
  const { zone, machineType, image, imageFamily, imageProject, network, subnet, serviceAccount } = options;
  const labels = Object.entries({ ...options.tags, [TAG]: name }).map((pair) => pair.join("="));
  return instances(
    options,
    ["create", name, flag("zone", zone), flag("machine-type", machineType), flag("labels", labels.join())],
    [flag("image", image), flag("image-family", imageFamily), flag("image-project", imageProject)],
    [flag("network", network), flag("subnet", subnet), `--metadata-from-file=startup-script=${inputFile}`],
    serviceAccount === undefined
      ? ["--no-service-account", "--no-scopes"]
      : [flag("service-account", serviceAccount), "--scopes=cloud-platform"],
    [`--max-run-duration=${Math.max(seconds, SHORTEST_RUN)}s`, "--instance-termination-action=DELETE"],
    ["--no-restart-on-failure", options.spot && "--provisioning-model=SPOT"],
    options.createOptions,
    "--format=none",
  );
}

const checkOptions = providerChecker(
  (is, v) => {
    // A comma or an equals sign would start another label.
    const label = v.custom<string>(
      (text) => typeof text === "string" && /^[\p{Ll}\p{Lo}\p{N}_-]{0,63}$/u.test(text),
      "at most 63 lower-case letters, digits, dashes and underscores",
    );
    return {
      ...cloudSchemas(is, v),
      tags: v.record(label, label, "an object of names and values"),
      project: is.line,
      zone: is.line,
      machineType: is.line,
      image: is.line,
      imageFamily: is.line,
      imageProject: is.line,
      network: is.line,
      subnet: is.line,
      serviceAccount: is.line,
      spot: is.flag,
    };
  },
  ["zone"],
);

/** Gets machines from Google Compute Engine, by the `gcloud` command. */
export function googleCloud(given: GoogleCloudOptions): Provider {
  checkOptions(given, "providers.googleCloud()");
  return cloudProvider(googleCloudSite(given), create, given);
}

import { type Word, words } from "../common/channel";
import { type CloudOptions, cloudProvider, cloudSchemas, flag, TAG } from "../common/cloud";
import { providerChecker } from "../common/job-options";
import type { Machine, MachineSite } from "../common/machine-provider";
import type { Provider } from "../common/provider";
import { reportFrom, type StateTable } from "../common/states";

interface OpenStackPlace {
  /** An entry of `clouds.yaml`. Default: the `OS_*` variables. */
  cloud?: string;
}

export interface OpenStackOptions extends CloudOptions, OpenStackPlace {
  /** The name or id of an image with cloud-init. */
  image: string;
  flavor: string;
  network?: string;
  securityGroups?: string[];
  keyName?: string;
}

const STATES: StateTable = {
  pending: "BUILD REBUILD REBOOT HARD_REBOOT",
  running: "ACTIVE MIGRATING PASSWORD RESIZE VERIFY_RESIZE REVERT_RESIZE",
  ended: "SHUTOFF",
  cancelled: "DELETED SOFT_DELETED PAUSED SUSPENDED SHELVED SHELVED_OFFLOADED RESCUE",
  failed: "ERROR",
};

const client = ({ cloud }: OpenStackPlace, ...args: (Word | Word[])[]): string =>
  words("openstack", flag("os-cloud", cloud), ...args);

export function openStackSite({ cloud }: OpenStackPlace): MachineSite {
  const place = { cloud };
  return {
    provider: "openStack",
    program: "openstack",
    place,
    login: [
      /Missing value auth-url|requires authentication|HTTP 401|Cloud \S+ was not found/,
      "Name an entry of clouds.yaml as `cloud`, or start the kernel with your openrc file loaded.",
    ],
    list: client(place, "server", "list", `--name=^${TAG}-`, "--no-name-lookup", "--format=json"),
    listed: (stdout) =>
      (JSON.parse(stdout) as Record<"ID" | "Name" | "Status", string>[]).map(({ ID, Name, Status }) => ({
        id: ID,
        name: Name,
        report: reportFrom(STATES, Status),
        isGone: Status.endsWith("DELETED"),
      })),
    remove: (id) => client(place, "server", "delete", id),
    // A server that could not be built has no console, but a fault.
    logs: (id) =>
      `${client(place, "console", "log", "show", id)} || ${client(place, "server", "show", id, "--format=value", "--column=fault")}`,
    atLimit: /Quota exceeded|Maximum number of \w+ (allowed \(\d+\) )?exceeded/,
    idIn: (stdout) => (JSON.parse(stdout) as { id: string }).id,
  };
}

function create(options: OpenStackOptions, { name, inputFile }: Machine): string {
  const { image, flavor, network, securityGroups = [], keyName } = options;
  return client(
    options,
    ["server", "create", flag("image", image), flag("flavor", flavor), flag("user-data", inputFile)],
    [flag("network", network), flag("key-name", keyName)],
    securityGroups.map((group) => flag("security-group", group)),
    Object.entries({ ...options.tags, [TAG]: name }).map((pair) => flag("property", pair.join("="))),
    options.createOptions,
    ["--format=json", "--column=id", name],
  );
}

const checkOptions = providerChecker(
  (is, v) => ({
    ...cloudSchemas(is, v),
    cloud: is.line,
    image: is.line,
    flavor: is.line,
    network: is.line,
    securityGroups: v.array(is.line, "an array of names"),
    keyName: is.line,
  }),
  ["image", "flavor"],
);

/** Gets machines from an OpenStack cloud, such as Jetstream2, by the `openstack` command. */
export function openStack(given: OpenStackOptions): Provider {
  checkOptions(given, "providers.openStack()");
  return cloudProvider(openStackSite(given), create, given);
}

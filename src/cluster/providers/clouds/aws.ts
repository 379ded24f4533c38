import { type Word, words } from "../common/channel";
import { type CloudOptions, cloudProvider, cloudSchemas, flag, TAG } from "../common/cloud";
import { providerChecker } from "../common/job-options";
import type { Machine, MachineSite } from "../common/machine-provider";
import type { BlockReport, Provider } from "../common/provider";
import { reportFrom, type StateTable } from "../common/states";

interface AwsPlace {
  region?: string;
  profile?: string;
}

export interface AwsOptions extends CloudOptions, AwsPlace {
  /** The id of an AMI that runs user data. */
  image: string;
  instanceType: string;
  subnet?: string;
  /** Their ids. */
  securityGroups?: string[];
  keyName?: string;
  /** The name of an IAM instance profile. */
  instanceProfile?: string;
  /** `maxPrice` is in dollars an hour. Default: the price on demand. */
  spot?: boolean | { maxPrice: number };
}

interface Instance {
  InstanceId: string;
  State: { Name: string };
  StateReason?: { Code: string; Message: string };
  Tags: { Key: string; Value: string }[];
}

const STATES: StateTable = {
  pending: "pending",
  running: "running",
  ended: "shutting-down terminated stopping stopped",
};
const TAKEN = /^(Server\.(SpotInstance|ScheduledStop)|Client\.UserInitiated)/;

function reportOf({ State, StateReason }: Instance): BlockReport {
  const report = reportFrom(STATES, State.Name);
  if (report.state !== "ended" || !StateReason?.Code) return report;
  const { Code: code, Message: reason } = StateReason;
  if (TAKEN.test(code)) return { state: "cancelled", reason };
  return { state: code === "Client.InstanceInitiatedShutdown" ? "ended" : "failed", reason };
}

const ec2 = ({ region, profile }: AwsPlace, ...args: (Word | Word[])[]): string =>
  words("aws", "ec2", ...args, flag("region", region), flag("profile", profile));

export function awsSite({ region, profile }: AwsPlace): MachineSite {
  const place = { region, profile };
  const terminate = ec2(place, "terminate-instances");
  const describe = (filters: string, query: string, output: string): string =>
    ec2(place, "describe-instances", flag("filters", filters), flag("query", query), flag("output", output));
  const idsOf = (name: string): string =>
    describe(`Name=tag:${TAG},Values=${name}`, "Reservations[].Instances[].InstanceId", "text");
  return {
    provider: "aws",
    program: "aws",
    place,
    login: [
      /Unable to locate credentials|AuthFailure|ExpiredToken|RequestExpired|SSO|Token has expired/,
      "Log in with `aws configure` or `aws sso login`, or name another `profile`.",
    ],
    list: describe(`Name=tag-key,Values=${TAG}`, "Reservations[].Instances[]", "json"),
    listed: (stdout) =>
      (JSON.parse(stdout) as Instance[]).map((instance) => ({
        id: instance.InstanceId,
        name: instance.Tags.find(({ Key }) => Key === TAG)!.Value,
        report: reportOf(instance),
        isGone: ["shutting-down", "terminated"].includes(instance.State.Name),
      })),
    remove: (id) =>
      id.startsWith("i-")
        ? `${terminate} --instance-ids ${words(id)}`
        : `ids=$(${idsOf(id)}) && if [ -n "$ids" ]; then ${terminate} --instance-ids $ids; fi`,
    logs: (id) =>
      ec2(place, "get-console-output", `--instance-id=${id}`, "--query=Output || ''", "--output=text"),
    atLimit: /\((Vcpu|Instance|Volume)LimitExceeded|MaxSpotInstanceCountExceeded|\(Insufficient\w*Capacity/,
    idIn: (stdout) => (JSON.parse(stdout) as { Instances: Instance[] }).Instances[0].InstanceId,
    // EC2 is eventually consistent, and its manual asks for up to five minutes of backing off.
    lag: { ms: 300_000, says: "InvalidInstanceID.NotFound" },
  };
}

function create(options: AwsOptions, { name, inputFile }: Machine): string {
  const { image, instanceType, subnet, securityGroups = [], keyName, instanceProfile, spot, tags } = options;
  const Tags = Object.entries({ Name: name, ...tags, [TAG]: name }).map(([Key, Value]) => ({ Key, Value }));
  const tagged = ["instance", "volume"].map((ResourceType) => ({ ResourceType, Tags }));
  const MaxPrice = typeof spot === "object" ? String(spot.maxPrice) : undefined;
  const market = { MarketType: "spot", SpotOptions: { SpotInstanceType: "one-time", MaxPrice } };
  return ec2(
    options,
    ["run-instances", flag("image-id", image), flag("instance-type", instanceType), "--count=1"],
    // With a token, a request that the client repeats makes no second machine.
    [flag("client-token", name), `--user-data=file://${inputFile}`],
    "--instance-initiated-shutdown-behavior=terminate",
    flag("tag-specifications", JSON.stringify(tagged)),
    [flag("subnet-id", subnet), flag("key-name", keyName)],
    securityGroups.length > 0 && flag("security-group-ids", JSON.stringify(securityGroups)),
    flag("iam-instance-profile", instanceProfile && JSON.stringify({ Name: instanceProfile })),
    !!spot && flag("instance-market-options", JSON.stringify(market)),
    options.createOptions,
    "--output=json",
  );
}

const checkOptions = providerChecker(
  (is, v) => {
    const price = v.strictObject({
      maxPrice: is.number("a price", (dollars) => dollars > 0 && dollars < Infinity),
    });
    return {
      ...cloudSchemas(is, v),
      region: is.line,
      profile: is.line,
      image: is.line,
      instanceType: is.line,
      subnet: is.line,
      securityGroups: v.array(is.line, "an array of ids"),
      keyName: is.line,
      instanceProfile: is.line,
      spot: v.custom(
        (spot) => typeof spot === "boolean" || v.is(price, spot),
        "true, false or { maxPrice } in dollars an hour",
      ),
    };
  },
  ["image", "instanceType"],
);

/** Gets machines from Amazon EC2, by the `aws` command. */
export function aws(given: AwsOptions): Provider {
  checkOptions(given, "providers.aws()");
  return cloudProvider(awsSite(given), create, given);
}

import { providers } from "tslab-flow";
import { describe, expect, test, vi } from "vitest";
import { awsSite } from "../../../dist/cluster/providers/clouds/aws.js";
import { rejection } from "../../helpers/flow";
import { linesOf } from "../../helpers/folders";
import { run } from "../../helpers/processes";
import { AWKWARD, blockOf, each, filesUnder, jobFor, providerContract, SECRET } from "./contract";
import { awsStandIn, googleCloudStandIn, openStackStandIn } from "./stand-ins/clouds";

describe("AWS", async () => {
  const standIn = await awsStandIn();
  const { yard, moto } = standIn;
  const make = (options) => providers.aws({ image: "ami-1", instanceType: "t3.micro", ...options });
  providerContract(standIn, {
    make,
    program: "aws",
    atLimit: "You have requested more vCPU capacity than your current vCPU limit of 32 allows",
    isCloud: true,
    states: [
      [["pending"], "pending"],
      [["running"], "running"],
      ...each("shutting-down terminated stopping stopped", "ended", (name) => [name]),
      [["terminated", "Client.InstanceInitiatedShutdown"], "ended"],
      [["terminated", "Client.UserInitiatedShutdown"], "cancelled"],
      [["shutting-down", "Server.SpotInstanceTermination"], "cancelled", "SpotInstanceTermination"],
      [["terminated", "Server.InsufficientInstanceCapacity"], "failed", "InsufficientInstanceCapacity"],
      [["dozing"], "unknown"],
    ],
  });

  test("options become the request", async () => {
    const made = async (query, name) => new RegExp(`<${name}>(.*?)<`).exec((await moto(query))[1])[1];
    const subnet = await made({ Action: "DescribeSubnets" }, "subnetId");
    const group = await made({ Action: "DescribeSecurityGroups" }, "groupId");
    const options = {
      region: "us-east-1",
      subnet,
      securityGroups: [group],
      keyName: "ada",
      spot: { maxPrice: 0.05 },
    };
    const { query, name } = await jobFor(
      yard,
      make({ ...options, tags: { team: AWKWARD }, createOptions: ["--ebs-optimized"] }),
    );
    expect(query).toMatchObject({
      ImageId: "ami-1",
      InstanceType: "t3.micro",
      MaxCount: "1",
      SubnetId: subnet,
      "SecurityGroupId.1": group,
      KeyName: "ada",
      ClientToken: name,
      EbsOptimized: "true",
      InstanceInitiatedShutdownBehavior: "terminate",
      "InstanceMarketOptions.MarketType": "spot",
      "InstanceMarketOptions.SpotOptions.MaxPrice": "0.05",
      "TagSpecification.1.Tag.2.Value": AWKWARD,
      "TagSpecification.1.Tag.3.Key": "tslab-flow",
      "TagSpecification.1.Tag.3.Value": name,
    });
    expect(atob(query.UserData)).toContain(SECRET);
  });

  test("a machine that EC2 does not know of yet is pending, and is removed once it does", async () => {
    const [provider, block] = [make(), blockOf()];
    Object.assign(yard, { isHolding: true, lag: 1 });
    const id = await provider.submit(block);
    expect(await provider.status([id])).toEqual({ [id]: { state: "pending" } });
    await provider.cancel(id);
    expect([yard.jobs.size, filesUnder(block.flowDir)]).toEqual([0, []]);
  });

  test("a machine whose id never came is removed by its name", async () => {
    const block = blockOf();
    yard.isHolding = true;
    await make().submit(block);
    expect(yard.jobs.size).toBe(1);
    await run("/bin/sh", ["-c", awsSite({}).remove(block.name)]);
    expect(yard.jobs.size).toBe(0);
  });

  test("with no login, the error says how to get one", async () => {
    for (const name of ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]) vi.stubEnv(name, undefined);
    expect((await rejection(make().status(["i-1"]))).message).toContain("Log in with `aws configure`");
  });
});

describe("Google Cloud", async () => {
  const standIn = await googleCloudStandIn();
  const make = (options) => providers.googleCloud({ zone: "us-central1-a", ...options });
  providerContract(standIn, {
    make,
    program: "gcloud",
    atLimit: "Quota 'CPUS' exceeded.  Limit: 24.0 in region us-central1.",
    // As systemd does at a halt: all that is in a scope is signalled, and nothing else that the start-up script began.
    evict({ home }) {
      const [scope] = linesOf(`${home}/scope`);
      expect(scope).toContain("--property=After=network.target");
      process.kill(parseInt(scope), "SIGTERM");
    },
    isCloud: true,
    states: [
      ...each("PENDING PROVISIONING STAGING REPAIRING", "pending"),
      ["RUNNING", "running"],
      ...each("PENDING_STOP STOPPING STOPPED DEPROVISIONING TERMINATED", "ended"),
      ...each("SUSPENDING SUSPENDED", "cancelled"),
      ["DOZING", "unknown"],
    ],
  });

  test("a request that got no answer stays on record", async () => {
    const block = blockOf();
    standIn.yard.refusal = "Internal error. Please try again or contact Google Support.";
    await rejection(make().submit(block));
    expect(filesUnder(block.flowDir)).toEqual([`${block.name}.json`]);
  });

  test("options become arguments", async () => {
    const options = {
      project: "lab",
      machineType: "e2-small",
      subnet: AWKWARD,
      spot: true,
      walltime: 2,
      tags: { team: "a" },
    };
    const { args, name } = await jobFor(standIn.yard, make(options));
    expect(args).toEqual([
      ...`compute instances create ${name} --zone=us-central1-a --machine-type=e2-small`.split(" "),
      ...[
        `--labels=team=a,tslab-flow=${name}`,
        `--subnet=${AWKWARD}`,
        `--metadata-from-file=startup-script=${name}.input`,
      ],
      ..."--no-service-account --no-scopes --max-run-duration=120s --instance-termination-action=DELETE".split(
        " ",
      ),
      ..."--no-restart-on-failure --provisioning-model=SPOT --format=none --project=lab --quiet".split(" "),
    ]);
  });
});

describe("OpenStack", async () => {
  const standIn = await openStackStandIn();
  const { yard } = standIn;
  const make = (options) => providers.openStack({ image: "ubuntu", flavor: "m3.small", ...options });
  providerContract(standIn, {
    make,
    program: "openstack",
    atLimit: "Quota exceeded for cores: Requested 2, but already used 20 of 20 cores",
    isCloud: true,
    states: [
      ...each("BUILD REBUILD REBOOT HARD_REBOOT", "pending"),
      ...each("ACTIVE MIGRATING PASSWORD RESIZE VERIFY_RESIZE REVERT_RESIZE", "running"),
      ["SHUTOFF", "ended"],
      ...each("DELETED SOFT_DELETED PAUSED SUSPENDED SHELVED SHELVED_OFFLOADED RESCUE", "cancelled"),
      ["ERROR", "failed"],
      ["UNKNOWN", "unknown"],
    ],
  });

  test("options become the request", async () => {
    const options = {
      network: "lab-net",
      securityGroups: ["outbound"],
      keyName: "ada",
      tags: { team: AWKWARD },
    };
    const { server, name } = await jobFor(yard, make(options));
    expect(server).toMatchObject({
      name,
      imageRef: "ubuntu",
      flavorRef: "m3.small",
      key_name: "ada",
      networks: [{ uuid: "lab-net" }],
      security_groups: [{ name: "outbound" }],
      metadata: { team: AWKWARD, "tslab-flow": name },
    });
  });

  test("a server that is still listed stays on record, though the client says that there is none", async () => {
    const [provider, block] = [make(), blockOf()];
    yard.isHolding = true;
    const [program, ...args] = provider.cancelCommand(await provider.submit(block));
    yard.only.isHidden = true;
    expect((await run(program, args)).stderr).toMatch(/No server/i);
    expect(filesUnder(block.flowDir)).toEqual([`${block.name}.json`]);
  });

  test("a server that could not be built gives its fault", async () => {
    expect(await make().stderr(yard.plant("ERROR"))).toContain("No valid host was found");
  });

  test("with no login, the error says how to get one", async () => {
    for (const name of Object.keys(standIn.variables)) vi.stubEnv(name, undefined);
    expect((await rejection(make().status(["1"]))).message).toContain("clouds.yaml");
  });
});

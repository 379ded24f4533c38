import fs from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import { freePorts } from "../../../../dist/support/system/ports.js";
import { ensurePythonPackages } from "../../../helpers/python";
import { serveHttp, serveProgram } from "../../../helpers/servers";
import { scriptedCommands, serveJson, Yard } from "./yard";

const decoded = (base64) => Buffer.from(base64, "base64").toString();
/** One environment is much quicker to install than two. */
const clients = () =>
  ensurePythonPackages("clouds", ["awscli", "moto[ec2]", "flask", "flask-cors", "python-openstackclient"]);
const AWS_REGION = "us-east-1";

/**
 * moto for the real aws. As moto runs no machines, a proxy before it starts each one's user data, and
 * supplies its state and its console. A state is a name, and perhaps the code of a reason.
 */
export async function awsStandIn() {
  const tools = clients();
  const [port] = await freePorts(1);
  const env = { MOTO_EC2_LOAD_DEFAULT_AMIS: "false" };
  await serveProgram(path.join(tools, "moto_server"), ["-H", "127.0.0.1", "-p", port], /Running on/, { env });
  const moto = async (query) => {
    const response = await fetch(`http://127.0.0.1:${port}/`, {
      method: "POST",
      headers: {
        authorization: `AWS4-HMAC-SHA256 Credential=dummy/20260101/${AWS_REGION}/ec2/aws4_request, SignedHeaders=host, Signature=0`,
      },
      body: new URLSearchParams({ Version: "2016-11-15", ...query }),
    });
    return [response.status, await response.text()];
  };
  const idIn = (xml) => /<instanceId>(.*?)</.exec(xml)[1];
  const failure = (status, code, message) => [
    status,
    `<Response><Errors><Error><Code>${code}</Code><Message>${message}</Message></Error></Errors></Response>`,
  ];

  const yard = new Yard({
    pending: ["pending"],
    running: ["running"],
    exited: () => ["terminated", "Client.InstanceInitiatedShutdown"],
  });
  /** How many attempts to terminate an instance come before EC2 knows of it. */
  yard.lag = 0;
  yard.plant = async (state) => {
    const tag = "TagSpecification.1";
    const tags = {
      [`${tag}.ResourceType`]: "instance",
      [`${tag}.Tag.1.Key`]: "tslab-flow",
      [`${tag}.Tag.1.Value`]: "planted",
    };
    const [, xml] = await moto({
      Action: "RunInstances",
      ImageId: "ami-1",
      MinCount: 1,
      MaxCount: 1,
      ...tags,
    });
    return yard.add({ id: idIn(xml), state }).id;
  };
  const withState = (xml) => {
    const [name, code] = yard.jobs.get(idIn(xml))?.state ?? ["terminated"];
    const reason = code
      ? `<stateReason><code>${code}</code><message>${code}: so</message></stateReason>`
      : "";
    return xml
      .replace(/<stateReason>.*?<\/stateReason>/s, "")
      .replace(
        /<instanceState>.*?<\/instanceState>/s,
        `<instanceState><name>${name}</name></instanceState>${reason}`,
      );
  };

  async function answer(query) {
    const { Action } = query;
    if (Action === "RunInstances" && yard.refusal)
      return failure(400, /vCPU/.test(yard.refusal) ? "VcpuLimitExceeded" : "Unsupported", yard.refusal);
    if (Action === "TerminateInstances" && yard.lag-- > 0)
      return failure(
        400,
        "InvalidInstanceID.NotFound",
        `The instance ID '${query["InstanceId.1"]}' does not exist`,
      );
    if (Action === "DescribeInstances" && yard.lag > 0)
      return [200, "<DescribeInstancesResponse><reservationSet/></DescribeInstancesResponse>"];
    if (yard.isDown) return failure(503, "RequestLimitExceeded", "cannot connect now");
    if (Action === "GetConsoleOutput")
      return [
        200,
        `<GetConsoleOutputResponse><output>${btoa(yard.jobs.get(query.InstanceId).log)}</output></GetConsoleOutputResponse>`,
      ];
    const [status, xml] = await moto(query);
    if (status !== 200) return [status, xml];
    if (Action === "RunInstances") yard.boot(yard.add({ id: idIn(xml), query }), decoded(query.UserData));
    if (Action === "TerminateInstances") yard.remove(query["InstanceId.1"]);
    if (Action !== "DescribeInstances") return [status, xml];
    // Each reservation holds one instance.
    return [status, xml.replace(/<reservationId>.*?(?=<reservationId>|$)/gs, withState)];
  }
  const url = await serveHttp(async (request, response) => {
    const [status, xml] = await answer(Object.fromEntries(new URLSearchParams(await text(request))));
    response.writeHead(status).end(xml);
  });
  const variables = {
    AWS_ENDPOINT_URL: url,
    AWS_ACCESS_KEY_ID: "dummy",
    AWS_SECRET_ACCESS_KEY: "dummy",
    AWS_DEFAULT_REGION: AWS_REGION,
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_MAX_ATTEMPTS: "1",
  };
  return { yard, bin: tools, variables, moto };
}

/** A scripted gcloud, since the real one is on neither PyPI nor npm, nor in Debian. */
export async function googleCloudStandIn() {
  const yard = new Yard({
    id: (number) => `tslab-flow-${number}`,
    pending: "PROVISIONING",
    running: "RUNNING",
    exited: () => "TERMINATED",
  });
  const bin = await scriptedCommands({
    gcloud(args, { cwd, env }) {
      const [, , verb, name] = args;
      const failure = (why) => ({
        code: 1,
        stderr: `ERROR: (gcloud.compute.instances.${verb}) Could not fetch resource:\n - ${why}\n`,
      });
      if (yard.isDown && verb === "list" && env.CLOUDSDK_COMPUTE_ALLOW_PARTIAL_ERROR !== "false")
        return { stdout: "[]", stderr: "WARNING: Some requests did not succeed." };
      if (yard.isDown) return failure("Rate Limit Exceeded: cannot connect now");
      if (verb === "list")
        return JSON.stringify(yard.listed().map(({ id, state }) => ({ name: id, status: state })));
      if (verb === "create") {
        if (yard.refusal) return failure(yard.refusal);
        const file = /--metadata-from-file=startup-script=(\S+)/.exec(args.join(" "))[1];
        yard.boot(yard.add({ id: name, name, args }), fs.readFileSync(path.join(cwd, file), "utf8"));
        return "";
      }
      if (!yard.jobs.has(name))
        return failure(`The resource 'projects/p/zones/z/instances/${name}' was not found`);
      return verb === "delete" ? (yard.remove(name), "") : yard.jobs.get(name).log;
    },
  });
  return { yard, bin };
}

/** Keystone, Nova, Glance and Neutron for the real openstack. */
export async function openStackStandIn() {
  const tools = clients();
  const yard = new Yard({ pending: "BUILD", running: "ACTIVE", exited: () => "SHUTOFF" });
  const flavor = { id: "m3.small", name: "m3.small", ram: 6144, vcpus: 2, disk: 20, extra_specs: {} };
  const image = { id: "ubuntu", name: "ubuntu", status: "active" };
  const serverOf = ({ id, name, state }) => ({
    id,
    name,
    status: state,
    flavor,
    image: "",
    addresses: {},
    metadata: {},
    fault: state === "ERROR" ? { message: "No valid host was found." } : undefined,
  });
  const url = await serveJson((call, body, { origin, searchParams }) => {
    const version = (id, more) => ({
      id,
      status: "CURRENT",
      links: [{ rel: "self", href: `${origin}/${id}/` }],
      ...more,
    });
    if (call === "POST /v3/auth/tokens") {
      const service = ([type, id]) => ({
        type,
        endpoints: [{ interface: "public", url: `${origin}/${id}` }],
      });
      const catalog = Object.entries({ identity: "v3", compute: "v2.1", image: "v2", network: "v2.0" }).map(
        service,
      );
      return [
        201,
        { token: { expires_at: "2999-01-01T00:00:00Z", catalog } },
        { "x-subject-token": "dummy" },
      ];
    }
    const [, root] = /^GET \/(v[\d.]+)\/?$/.exec(call) ?? [];
    if (root)
      return [200, { version: version(root, root === "v2.1" && { min_version: "2.1", version: "2.95" }) }];
    const [, method, kind, id, action] =
      /^(\w+) (?:\/v[\d.]+)*\/([\w-]+)\/?([^/]*)(\/action)?$/.exec(call) ?? [];
    const missing = [404, { itemNotFound: { code: 404, message: `${id} could not be found.` } }];
    if (kind === "flavors") return [200, { flavor }];
    if (kind === "images") return [200, id ? image : { images: [image] }];
    if (kind === "networks") return [200, { network: { id, name: id } }];
    if (kind === "security-groups") return [200, { security_group: { id, name: id } }];
    if (kind === "extensions") return [200, { extensions: [] }];
    if (kind !== "servers") return missing;
    if (yard.isDown) return [429, { overLimit: { code: 429, message: "cannot connect now" } }];
    if (method === "POST" && !id) {
      if (yard.refusal) return [403, { forbidden: { code: 403, message: yard.refusal } }];
      const job = yard.boot(
        yard.add({ name: body.server.name, server: body.server }),
        decoded(body.server.user_data),
      );
      return [202, { server: { id: job.id } }];
    }
    if (!id || id === "detail") {
      const found = yard.listed().filter(({ name }) => new RegExp(searchParams.get("name") ?? "").test(name));
      return [200, { servers: searchParams.has("marker") ? [] : found.map(serverOf) }];
    }
    const job = yard.jobs.get(id);
    if (!job || job.isHidden) return missing;
    if (action)
      return job.state === "ERROR"
        ? [409, { conflictingRequest: { message: "not ready" } }]
        : [200, { output: job.log }];
    return method === "DELETE" ? (yard.remove(id), [204]) : [200, { server: serverOf(job) }];
  });
  const variables = {
    OS_AUTH_TYPE: "v3applicationcredential",
    OS_AUTH_URL: `${url}/v3`,
    OS_APPLICATION_CREDENTIAL_ID: "dummy",
    OS_APPLICATION_CREDENTIAL_SECRET: "dummy",
  };
  return { yard, bin: tools, variables };
}

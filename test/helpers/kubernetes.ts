import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import path from "node:path";
import { text } from "node:stream/consumers";
import { expect, vi } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { ensureCondaPackages } from "./conda";
import { tempFolder, writeFiles } from "./folders";
import { serveProgram } from "./servers";

const flags = (options) => Object.entries(options).map(([name, value]) => `--${name}=${value}`);

/** Kubernetes with no node. `api` calls it as its administrator, and `kubeconfig` is that of `user`, who has no rights yet. */
export async function serveKubernetes() {
  const packages = ["kubernetes-server", "kubernetes-client", "etcd"];
  const bin = path.join(ensureCondaPackages("kubernetes", packages), "bin");
  const [etcd, peers, server] = (await freePorts(3)).map(
    (port, n) => `http${n === 2 ? "s" : ""}://127.0.0.1:${port}`,
  );
  const tokens = { admin: randomUUID(), user: randomUUID() };
  const dir = tempFolder();
  const [cert, key] = ["crt", "key"].map((kind) => `${dir}/apiserver.${kind}`);
  const configOf = (token) =>
    JSON.stringify({
      "current-context": "test",
      clusters: [{ name: "test", cluster: { server, "certificate-authority": cert } }],
      users: [{ name: "test", user: { token } }],
      contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
    });
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  writeFiles(dir, {
    tokens: `${tokens.admin},admin,1,system:masters\n${tokens.user},user,2\n`,
    "accounts.key": privateKey.export({ type: "pkcs1", format: "pem" }),
    admin: configOf(tokens.admin),
    user: configOf(tokens.user),
  });

  async function api(method, place, body) {
    const headers = {
      authorization: `Bearer ${tokens.admin}`,
      "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
    };
    const url = new URL(place, `${server}/api/v1/`);
    const request = https.request(url, { method, headers, ca: fs.readFileSync(cert) });
    const [response] = await once(request.end(body && JSON.stringify(body)), "response");
    const said = await text(response);
    if (response.statusCode >= 400 && response.statusCode !== 404)
      throw new Error(`${method} ${place}: ${said}`);
    return said.startsWith("{") ? JSON.parse(said) : said;
  }

  // The API server takes its time over SIGTERM.
  const serve = (name, options, ready) =>
    serveProgram(path.join(bin, name), flags(options), ready, { killSignal: "SIGKILL" });
  await serve(
    "etcd",
    {
      "data-dir": `${dir}/etcd`,
      "listen-client-urls": etcd,
      "advertise-client-urls": etcd,
      "listen-peer-urls": peers,
      "unsafe-no-fsync": true,
    },
    /ready to serve client/,
  );
  await serve(
    "kube-apiserver",
    {
      "etcd-servers": etcd,
      "bind-address": "127.0.0.1",
      "advertise-address": "127.0.0.1",
      "secure-port": new URL(server).port,
      "endpoint-reconciler-type": "none",
      "cert-dir": dir,
      "token-auth-file": `${dir}/tokens`,
      "authorization-mode": "RBAC",
      "service-account-key-file": `${dir}/accounts.key`,
      "service-account-signing-key-file": `${dir}/accounts.key`,
      "service-account-issuer": "test",
      "service-cluster-ip-range": "10.0.0.0/24",
    },
    /Serving securely/,
  );
  await vi.waitFor(async () => expect(await api("GET", "/readyz")).toBe("ok"), {
    timeout: 60_000,
    interval: 300,
  });
  const client = { kubeconfig: `${dir}/admin`, "secure-port": 0, "leader-elect": false };
  const controllers = "serviceaccount,resourcequota,garbagecollector";
  await Promise.all([
    serve("kube-controller-manager", { ...client, controllers }, /Starting/),
    serve("kube-scheduler", client, /Starting/),
  ]);
  return {
    api,
    bin,
    kubeconfig: `${dir}/user`,
    tls: { cert: fs.readFileSync(cert), key: fs.readFileSync(key) },
  };
}
